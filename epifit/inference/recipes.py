"""A first study from data and a model's name, with priors that suit COVID-19 and can be edited."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from epifit.analysis.structure import transmission
from epifit.base.documents import read_toml
from epifit.base.errors import EpifitWarning, InputError, suggest
from epifit.datasets.dataset import Dataset
from epifit.datasets.read import DataSource, list_regions, load_data, spec_for
from epifit.inference.study import Study
from epifit.inference.study_files import build_study
from epifit.model.model import Model
from epifit.model.registry import ModelLike, load_model

_RECIPES = Path(__file__).parent / "recipe_tables"
_LONG_WINDOW = 200  # days, past which knots are fortnightly
_DAYS_FOR_WEEKDAYS = 21


def make_study(
    data: DataSource, model: ModelLike, *, region: str | None = None, **options: Any
) -> Study:
    """A study of the ``cases`` in ``data``, with priors chosen for the model. See `Study.to_toml`.

    Args:
        data: As for `read_data`.
        model: ``sir``, ``seir``, ``seir_doses`` and ``seir_vax`` get a reporting fraction and
            transmission that changes weekly. Any other model keeps its own priors, or else gets
            wide ones around its values.
        region: A name or code in the data.
        **options: Keys of a study's [data] table, such as ``start``, ``end`` and ``population``.
    """
    frame = data if isinstance(data, pd.DataFrame) else None
    tables = study_tables(data, model, [region] if region else [], options)
    return build_study(tables, Path.cwd(), frame, region)


def study_tables(
    source: DataSource, model: ModelLike, regions: Sequence[str], options: Mapping[str, Any]
) -> dict[str, Any]:
    """The first region's data decide what is observed."""
    loaded = load_model(model)
    frame = source if isinstance(source, pd.DataFrame) else None
    spec = spec_for([] if frame is not None else source, options)
    first = list_regions(spec, Path(), frame)[:1] if list(regions) == ["all"] else regions[:1]
    data = load_data(
        spec.model_copy(update={"region": next(iter(first), None)}), Path(), frame=frame
    )
    if "cases" not in data.series:
        raise InputError(
            f"the data have no series 'cases'. {suggest('cases', data.series)} Name its column, "
            "as in --series cases=COLUMN:new."
        )
    recipe = _RECIPES / f"{loaded.name}.toml"
    if isinstance(model, str) and model == loaded.name != "common" and recipe.is_file():
        tables = _from_recipe(model, read_toml(recipe), data)
    else:
        tables = _generic(loaded, data)
    cases = data.series["cases"]
    if data.dated and (cases.lengths == 1).sum() >= _DAYS_FOR_WEEKDAYS:
        tables["observe"]["cases"]["weekday"] = True
    return {"title": f"{loaded.name} fit", **tables, "data": spec.to_toml()}


def _from_recipe(name: str, recipe: Mapping[str, Any], data: Dataset) -> dict[str, Any]:
    if data.population is None:
        raise InputError("the data give no population. Give it, as in --population 2000000.")
    parts = [read_toml(_RECIPES / "common.toml"), recipe]
    parts += [part for series, part in recipe.get("if", {}).items() if series in data.series]
    for series, part in recipe.get("unless", {}).items():
        if series not in data.series:
            message = f"the data have no {series} in these dates, so it is taken as 0."
            warnings.warn(message, EpifitWarning, stacklevel=4)
            parts.append(part)
    tables: dict[str, Any] = {"model": {"name": name}, "parameters": {}, "observe": {}}
    for part in parts:
        for key, table in tables.items():
            table |= part.get(key, {})
    if data.series["cases"].lengths.sum() > _LONG_WINDOW:
        for entry in tables["parameters"].values():
            if isinstance(entry, dict) and "every" in entry:
                entry["every"] *= 2
    return tables


def _generic(model: Model, data: Dataset) -> dict[str, Any]:
    """Cases are a share of new infections. The initial state stays as the model gives it."""
    infections = [flow.name for flow in transmission(model).flows]
    if not infections:
        raise InputError(
            f"{model.name} has no flow of new infections to observe. Write a study file."
        )
    tables = model._document()
    parameters = tables["parameters"]
    if "N" in parameters and data.population is not None:
        parameters["N"] = {"data": "population"}
    if all(spec.prior is None for spec in model._specs.values()):
        rates = frozenset().union(*(flow.rate.names for flow in model._flows)) - {"N"}
        for name, spec in model._specs.items():
            if name in rates and not spec.series and spec.value and 0 < spec.value < math.inf:
                parameters[name] = {"prior": f"lognormal(log({spec.value:.6g}), 1)"}
    share, dispersion = (_unused(name, model) for name in ("reported_share", "phi_cases"))
    parameters[share] = {
        "prior": "beta(2, 2)",
        "description": "share of infections that are reported",
    }
    parameters[dispersion] = {
        "prior": "lognormal(log(0.03), 1)",
        "description": "dispersion of cases",
    }
    observed = {"flow": f"{share} * ({' + '.join(infections)})", "noise": f"negbin({dispersion})"}
    warnings.warn(
        f"{model.name} starts from its own initial state, and its rates are taken as per day. "
        "Check that both suit these data.",
        EpifitWarning,
        stacklevel=4,
    )
    return tables | {"observe": {"cases": observed}}


def _unused(name: str, model: Model) -> str:
    while name in (*model.parameters, *model.states, *model.flows):
        name += "_"
    return name
