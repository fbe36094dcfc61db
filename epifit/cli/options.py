"""Arguments that several commands share."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from epifit.base.errors import InputError, shorten

NOT_CONVERGED = 3

ModelArgument = Annotated[str, typer.Argument(help="A model's name or TOML file.")]
Preset = Annotated[str | None, typer.Option(help="A named set of values; see `epifit models`.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter or an initial state."),
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Write into a folder that holds other work.")
]
Seed = Annotated[int | None, typer.Option(min=0, max=2**63 - 1, help="Fixes every draw.")]


def parse_number(text: str, place: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{place}: {shorten(text)} is not a number. Write one such as 0.25.")
    return value


def parse_settings(settings: list[str] | None) -> dict[str, float]:
    values = {}
    for setting in settings or ():
        name, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set {shorten(setting)}: write NAME=VALUE, as in beta=0.5.")
        values[name.strip()] = parse_number(text, f"--set {name[:60]}")
    return values


def option(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, show_default=False)


def parse_pairs(texts: list[str] | None, flag: str) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for text in texts or []:
        name, equals, value = text.partition("=")
        if not (name.strip() and equals):
            form = "NAME=COLUMN:new" if flag == "--series" else "COLUMN=VALUE"
            raise InputError(f"{flag}: found {shorten(text)}. Write it like {form}.")
        pairs.setdefault(name.strip(), []).append(value)
    return pairs
