"""Fits side by side, on the same data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epifit.base.errors import InputError, at, shorten
from epifit.inference.derived import Derived
from epifit.inference.goodness import errors
from epifit.inference.posterior import Posterior
from epifit.inference.result import Fit
from epifit.inference.study import Study
from epifit.inference.summarise import plain_json


def compare_fits(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank named fits of the same observations, the best by PSIS-LOO first.

    Columns: converged; aic and bic (lower is better); elpd_loo (higher is better); its difference
    from the best, with a standard error; loo_unreliable, the number of observations whose Pareto k
    is over 0.7; and, if the fits held a final window out, its log score.
    """
    if not fits:
        raise InputError('give the fits by name, as in {"sir": first, "seir": second}.')
    first = next(iter(fits.values())).study
    pointwise = {}
    for name, fit in fits.items():
        if not _same_observations(first, fit.study):
            raise InputError(
                f"{shorten(name)} was fitted to other observations, so its scores cannot be "
                "compared. Use the same series, in the same order, dates and holdout."
            )
        fit._warn_if_unconverged()
        pointwise[name] = fit._groups["loo"]["elpd"].values
    best = max(pointwise.values(), key=lambda elpd: np.nan_to_num(elpd.sum(), nan=-np.inf))
    rows = {}
    for name, fit in fits.items():
        criteria, gap = fit._summary["criteria"], pointwise[name] - best
        rows[name] = {
            "converged": fit.converged,
            **{key: criteria[key] for key in ("aic", "bic", "elpd_loo")},
            "elpd_difference": gap.sum(),
            "difference_se": np.sqrt(len(gap) * gap.var()),
            "loo_unreliable": criteria["loo_unreliable"],
        }
        if held_out := fit._summary["holdout"]:
            rows[name]["holdout_log_score"] = sum(
                -np.inf if s["log_score"] is None else s["log_score"] for s in held_out.values()
            )
    return pd.DataFrame.from_dict(rows, orient="index").sort_values("elpd_loo", ascending=False)


def _same_series(a: Study, b: Study, name: str) -> bool:
    first, second = a.data.series[name], b.data.series[name]
    return np.array_equal(first.end, second.end) and np.array_equal(first.values, second.values)


def _same_observations(a: Study, b: Study) -> bool:
    return list(a._reportings) == list(b._reportings) and all(
        _same_series(a, b, name) and np.array_equal(a._is_fitted(name), b._is_fitted(name))
        for name in a._reportings
    )


def rival_studies(study: Study) -> dict[str, Study]:
    """The [compare] table's studies. One without a model changes the study's own parameters."""
    own, rivals = study._document(), {}
    for label, rival in (study._tables.compare or {}).items():
        tables = rival.to_toml()
        document = {key: own[key] for key in ("model", "observe", "data", "fit") if key in own}
        if rival.model is None:
            tables["parameters"] = own["parameters"] | tables.get("parameters", {})
        with at(f"compare.{label}"):
            rivals[label] = Study(document | tables, study._folder, study.data, _as_rival=True)
    return rivals


def comparison_row(label: str, rival: Study, fit: Fit | None) -> dict[str, Any]:
    """A study's errors, before any held-out window. One with nothing to fit is simply run."""
    if fit is None:
        posterior, nothing = Posterior(rival), np.empty((1, 0))
        expected = posterior.predictor_for(rival._periods).expected(rival._fixed, 1)
        curves = {name: values[0] for name, values in expected.items()}
        r0 = Derived(posterior).r0(nothing)
        row: dict[str, Any] = {"R0": {"q50": r0.values[0], "status": r0.status}, "converged": None}
    else:
        curves = {name: fit._series("fitted", name) for name in rival._reportings}
        row = {key: fit._summary[key] for key in ("converged", "warnings", "parameters")}
        row["R0"] = fit._summary["derived"]["R0"]
    row["series"] = {}
    for name, curve in curves.items():
        series = rival.data.series[name]
        fitted = rival._timeline.periods(series)[1] <= rival._last_fitted_time
        row["series"][name] = errors(series.values[fitted], curve[fitted]) | {"fitted": curve}
    return plain_json({"label": label, "description": rival._tables.description} | row)
