"""Point estimates with standard errors, and the criteria that need a maximised likelihood."""

from typing import Any

import numpy as np

from epifit.base.arrays import Floats
from epifit.inference.objective import Objective, positive
from epifit.inference.optimise import Peaks
from epifit.inference.posterior import Posterior

_FLAT = 1e-4  # curvature in z below which a direction is undetermined
_NO_WORSE = 0.01


def point_estimates(posterior: Posterior, peaks: Peaks) -> dict[str, dict[str, Any]]:
    """The mode of likelihood times prior on each parameter's own scale; with flat priors, the
    maximum likelihood estimate. Errors come from the observed curvature there, unscaled."""
    space = posterior.space
    objective = Objective(posterior, "natural", exact=True, held=space.scale_columns)
    mode = objective.descend(peaks.z[0], enough=1e-5, limit=25)
    x, slope, _ = (array[0] for array in space.transform(mode.z[None]))
    on_bound = _on_bound(posterior, mode.z)
    errors = np.full(space.size, np.nan)
    inside = np.setdiff1d(np.flatnonzero(~on_bound), space.scale_columns)
    if len(inside):
        variance = np.diag(np.linalg.inv(positive(mode.curvature[np.ix_(inside, inside)])))
        errors[inside] = np.where(variance < 1 / _FLAT, np.sqrt(variance), np.nan)
    informed = np.diag(objective.data_curvature(mode.z)) > 1e-12
    moved = informed | on_bound | ~space.has_own_prior
    moved[space.scale_columns] = True
    estimates = {}
    for unknown in (u for u in space.unknowns if not u.weekday):
        labels = unknown.labels(posterior.study._timeline)
        for column, label in enumerate(labels, start=space.columns[unknown.name].start):
            estimates[label] = {
                "value": x[column],
                "se": errors[column] * abs(slope[column]),
                "on_bound": bool(on_bound[column]),
                "moved": bool(moved[column]),
            }
    return estimates


def _on_bound(posterior: Posterior, z: Floats) -> np.ndarray:
    """Where going much nearer the bound costs nothing, while going back to the middle does."""
    space = posterior.space
    raw = space.centre + space.spread * z
    between = np.isfinite(space.low) & np.isfinite(space.high)
    outward = np.where(between, np.sign(raw), -1.0) * 8 / space.spread
    trials = np.vstack([z, z + np.diag(outward), z - np.diag(z)])
    with np.errstate(all="ignore"):
        x, slope, bend = space.transform(trials)
        value = posterior.log_likelihood(x) + space.walk_priors(trials, x, slope)[0]
        value += space.own_priors(x, slope, bend, jacobian=False)[0]
    nearer, middle = np.split(value[1:] - value[0], 2)
    bounded = np.isfinite(space.low) | np.isfinite(space.high)
    on_bound = bounded & (nearer > -_NO_WORSE) & (middle < -_NO_WORSE)
    on_bound[space.scale_columns] = False
    return on_bound


def likelihood_criteria(posterior: Posterior, peaks: Peaks) -> dict[str, float]:
    """AIC and BIC. A walk's steps keep their penalty, and count by how freely they can move."""
    space = posterior.space
    objective = Objective(posterior, "none", held=space.scale_columns)
    best = objective.descend(peaks.z[0], limit=25)
    log_likelihood = float(posterior.log_likelihood(space.to_x(best.z[None]))[0])
    count = float(space.size - len(space.scale_columns))
    x = space.to_x(peaks.z[:1])[0]
    for walk in space.walks:
        count -= len(walk.innovations) - walk.determined_steps(x, peaks.covariances[0])
    return {
        "log_likelihood": log_likelihood,
        "parameters": count,
        "observations": posterior.observations,
        "aic": 2 * count - 2 * log_likelihood,
        "bic": count * float(np.log(posterior.observations)) - 2 * log_likelihood,
    }
