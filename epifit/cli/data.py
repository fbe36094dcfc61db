"""``epifit data``."""

import typer

app = typer.Typer(help="Read and download case and vaccination files.", no_args_is_help=True)
