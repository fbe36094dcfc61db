"""``epifit reproduce``."""

from typing import Annotated

import typer

import epifit
from epifit.cli.options import Out, Overwrite


def reproduce(
    out: Out,
    paper: Annotated[
        str | None,
        typer.Argument(help="A paper, such as geethamalini2024, or its model. By default, all."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Check the papers' published claims, and redraw their tables and figures."""
    from epifit.papers.reproduce import tally

    claims = epifit.reproduce(paper, out=out, overwrite=overwrite)
    print(tally(claims).reset_index().to_string(index=False))
    print(f"\nWrote {out / 'claims.csv'} and {out / 'report.html'}")
