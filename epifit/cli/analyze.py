"""``epifit analyze``."""

import json
from typing import Annotated

import typer

import epifit
from epifit.cli.options import ModelArgument, Preset, Settings, parse_settings


def analyze(
    model: ModelArgument,
    preset: Preset = None,
    settings: Settings = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print everything, as JSON.")] = False,
) -> None:
    """Print a model's R0, equilibria, stability, positivity and population bound."""
    analysis = epifit.analyze(model, values=parse_settings(settings), preset=preset)
    print(json.dumps(analysis.to_dict(), indent=2, allow_nan=False) if as_json else analysis)
