"""A fit's draws as labelled arrays, in ArviZ's groups."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from epifit.base.arrays import Floats
from epifit.inference.posterior import Posterior
from epifit.inference.study import Study
from epifit.inference.unknowns import WEEKDAYS

_SETS_AT_ONCE = 1024


def stored_names(names: Iterable[str]) -> dict[str, str]:
    """Names that netCDF accepts, and that differ from each other and from every dimension's."""
    stored: dict[str, str] = {}
    for name in names:
        candidate = re.sub(r"\W", "_", name)[:100] or "_"
        while candidate in ("chain", "draw", "weekday", *stored.values()) or candidate.endswith(
            "_time"
        ):
            candidate += "_"
        stored[name] = candidate
    return stored


@dataclass(frozen=True)
class Predictions:
    """One series at all its observations, held-out ones included; (draws, observations)."""

    fitted: Floats  # the median expected value, (observations,)
    predictive: Floats
    log_likelihood: Floats


def predict_observations(
    posterior: Posterior, x: Floats, rng: np.random.Generator
) -> dict[str, Predictions]:
    study = posterior.study
    predictor = posterior.predictor_for(study._periods)
    stacks = {
        name: np.empty((3, len(x), len(p[0])), np.float32) for name, p in study._periods.items()
    }
    for first in range(0, len(x), _SETS_AT_ONCE):
        part = slice(first, first + _SETS_AT_ONCE)
        values = posterior.values(x[part])
        with np.errstate(all="ignore"):
            expected = predictor.expected(values, len(x[part]))
            reports = predictor.reports(expected, values, rng)
            for name, channel in predictor.channels.items():
                noise = channel.reporting.noise(study.data.series[name].values)
                density = noise.log_density(expected[name], channel.spread(values, len(x[part])))
                stacks[name][:, part] = expected[name], reports[name], density
    return {
        name: Predictions(np.median(stack[0], axis=0).astype(float), stack[1], stack[2])
        for name, stack in stacks.items()
    }


def posterior_group(
    posterior: Posterior, x: Floats, chains: int, derived: Mapping[str, Floats]
) -> xr.Dataset:
    space = posterior.space
    label = posterior.study._derived_label
    scalars = {label(name): values for name, values in derived.items() if np.isfinite(values).any()}
    names = stored_names([*space.columns, *scalars])
    group = xr.Dataset(coords={"chain": np.arange(chains), "draw": np.arange(len(x) // chains)})
    for name, values in scalars.items():
        group[names[name]] = (("chain", "draw"), values.reshape(chains, -1))
    for unknown in space.unknowns:
        name = names[unknown.name]
        draws = unknown.shown(x[:, space.columns[unknown.name]]).reshape(
            chains, len(x) // chains, -1
        )
        if unknown.weekday:
            group[name] = xr.DataArray(
                draws, dims=("chain", "draw", "weekday"), coords={"weekday": list(WEEKDAYS)}
            )
        elif unknown.times is None:
            group[name] = (("chain", "draw"), draws[..., 0])
        else:
            moments = _coordinate(posterior.study._timeline.opening(unknown.times))
            group[name] = xr.DataArray(
                draws, dims=("chain", "draw", f"{name}_time"), coords={f"{name}_time": moments}
            )
    return group


def data_groups(
    study: Study, predictions: Mapping[str, Predictions], chains: int
) -> dict[str, xr.Dataset]:
    """Held-out values are in every group but ``log_likelihood``, which holds what was fitted."""
    groups = {
        key: xr.Dataset()
        for key in ("observed_data", "fitted", "posterior_predictive", "log_likelihood")
    }
    for series, name in stored_names(predictions).items():
        prediction, data = predictions[series], study.data.series[series]
        time = {f"{name}_time": _coordinate(data.end)}
        groups["observed_data"][name] = xr.DataArray(data.values, time)
        groups["fitted"][name] = xr.DataArray(prediction.fitted, time)
        shape = (chains, len(prediction.predictive) // chains, -1)
        drawn = {"chain": np.arange(chains), "draw": np.arange(shape[1])} | time
        groups["posterior_predictive"][name] = xr.DataArray(
            prediction.predictive.reshape(shape), drawn
        )
        pointwise = xr.DataArray(prediction.log_likelihood.reshape(shape), drawn)
        groups["log_likelihood"][name] = pointwise[..., study._is_fitted(series)]
    return groups


def _coordinate(moments: np.ndarray) -> np.ndarray:
    return moments.astype("datetime64[s]") if moments.dtype.kind == "M" else moments
