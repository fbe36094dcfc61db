"""Fitting the proposals to what warm-up has seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epifit.base.arrays import Floats
from epifit.base.threads import map_in_threads
from epifit.inference.bend import Bend
from epifit.inference.ensemble import Ensemble, advance
from epifit.inference.guide import Guide

_PATH_LENGTH = 1.6  # in sds of the widest direction
_REACHES = ((2.0, 3.5), (3.0, 6.0))  # of the scouts in turn, in sds
_SCOUTED_AXES = 2  # of the bend's, besides the direction in which the draws are most skewed
_SCOUT_STEPS = 8
_SPRING = 4.0


def refit(
    guide: Guide,
    ensembles: Sequence[Ensemble],
    paths: Sequence[Floats],
    scouting: np.random.SeedSequence | None = None,
) -> list[Ensemble]:
    """Fit one proposal to the ensembles' warm-up paths. They share it, but never a walker.

    With a seed for ``scouting``, the tails are visited too.
    """
    first, size = ensembles[0], paths[0].shape[2]
    recent = np.concatenate([path[len(path) // 4 :] for path in paths])
    points = recent[:: max(1, len(recent) // 100)].reshape(-1, size)
    changes: dict[str, Any]
    if first.step:
        step = float(np.exp(np.mean(np.log([ensemble.step for ensemble in ensembles]))))
        levels, gradients = guide.with_gradient(points)
        tuned = _refit_paths(replace(first, step=step), points, gradients)
        lowest, seen = np.median(levels) - 10 - np.sqrt(2 * size), points
        for reach in _REACHES:
            if scouting is None or not len(tuned.bend.shifts):
                break
            found = _scout(guide, tuned, points, seen, reach, scouting)
            levels, slopes = guide.with_gradient(found)
            seen = np.vstack([seen, found[levels > lowest]])
            gradients = np.vstack([gradients, slopes[levels > lowest]])
            tuned = _refit_paths(tuned, seen, gradients)
        changes = {"bend": tuned.bend, "factor": tuned.factor, "length": tuned.length, "step": step}
    else:
        covariance = _shrunk(_whitened(points, first.factor), 10.0 * size)
        factor = first.factor @ np.linalg.cholesky(covariance)
        changes = {"mean": points.mean(axis=0), "factor": factor}
    return [_without_stragglers(replace(ensemble, **changes)) for ensemble in ensembles]


@dataclass(frozen=True)
class _Pulled:
    """The guide, with a spring that holds each walker's z @ axis near a target of its own."""

    guide: Guide
    axis: Floats
    targets: Floats

    def with_gradient(self, z: Floats) -> tuple[Floats, Floats]:
        level, gradient = self.guide.with_gradient(z)
        stretch = z @ self.axis - self.targets
        return level - _SPRING / 2 * stretch**2, gradient - _SPRING * np.outer(stretch, self.axis)

    def log_density(self, z: Floats) -> Floats:
        return self.with_gradient(z)[0]


def _scout(
    guide: Guide,
    tuned: Ensemble,
    bulk: Floats,
    seen: Floats,
    reach: tuple[float, float],
    seed: np.random.SeedSequence,
) -> Floats:
    """Points from the ends of the ridge, found by walkers that are pulled there and then dropped.

    A warm-up seldom sees a long thin tail. The bend is then wrong there, and the first walker to
    enter it stays for hundreds of steps.
    """
    walkers, loose = len(tuned.z), tuned.bend.loose
    centred = (bulk - bulk.mean(axis=0))[:, loose]
    scaled = np.linalg.solve(centred.T @ centred + 1e-9 * np.eye(len(loose)), centred.T).T
    skewed = np.zeros(bulk.shape[1])
    skewed[loose] = (scaled * centred).sum(axis=1) @ scaled
    axes = [sign * axis for axis in (skewed, *tuned.bend.axes[:_SCOUTED_AXES]) for sign in (1, -1)]
    seeds = seed.spawn(len(axes))

    def along(index: int) -> Floats:
        axis = axes[index] / (bulk @ axes[index]).std()
        pulled: Any = _Pulled(guide, axis, (bulk @ axis).mean() + np.linspace(*reach, walkers))
        start = seen[np.argsort(seen @ axis)[-walkers:]]
        scouts = replace(tuned, z=start, log_density=pulled.log_density(start), length=1.5)
        return advance(pulled, pulled, scouts, _SCOUT_STEPS, seeds[index], adapt=True)[1][4::3]

    return np.concatenate(map_in_threads(along, range(len(axes)))).reshape(-1, bulk.shape[1])


def _without_stragglers(ensemble: Ensemble) -> Ensemble:
    """Bring in any walker that warm-up left stranded far below the others."""
    z, log_density = ensemble.z.copy(), ensemble.log_density.copy()
    stranded = log_density < np.median(log_density) - 10 - 5 * np.sqrt(z.shape[1] / 2)
    sound = np.resize(np.flatnonzero(~stranded), stranded.sum())
    z[stranded], log_density[stranded] = z[sound], log_density[sound]
    return replace(ensemble, z=z, log_density=log_density)


def _refit_paths(ensemble: Ensemble, z: Floats, gradients: Floats) -> Ensemble:
    """The bend and the covariance each improve the other's fit, so they take turns."""
    gradients = np.nan_to_num(gradients, posinf=0, neginf=0)

    def trial(bend: Bend) -> tuple[float, Ensemble]:
        covariance = _shrunk(_whitened(z - bend.offset(z), ensemble.factor), 5.0)
        forces = _clipped(bend.gradient(z, gradients) @ ensemble.factor)
        fitted = _balanced(covariance, _shrunk(forces, 5.0))
        # All 1 for a normal posterior, and larger the further it is from one.
        widths = np.linalg.eigvals(np.linalg.solve(fitted, covariance)).real
        factor = ensemble.factor @ np.linalg.cholesky(fitted)
        length = _PATH_LENGTH * float(np.sqrt(max(widths.max(), 1.0)))
        return float(widths @ widths), replace(ensemble, bend=bend, factor=factor, length=length)

    best = trial(ensemble.bend)
    if len(ensemble.bend.loose):
        best = min(best, trial(Bend.flat(ensemble.bend.loose, z.shape[1])), key=lambda t: t[0])
        for trust in (0.0, 0.5, 1.0, 0.5, 1.0):
            bend = ensemble.bend.fitted(z, trust * gradients, best[1].factor @ best[1].factor.T)
            best = min(best, trial(bend), key=lambda t: t[0])
    return best[1]


def _whitened(points: Floats, factor: Floats) -> Floats:
    return np.linalg.solve(factor, (points - points.mean(axis=0)).T).T


def _shrunk(rows: Floats, weight: float) -> Floats:
    """The rows' second moments, drawn towards the identity by ``weight`` rows' worth."""
    return (rows.T @ rows + weight * np.eye(rows.shape[1])) / (len(rows) + weight)


def _clipped(gradients: Floats) -> Floats:
    """Keep a few walkers on a cliff from setting the scale for all."""
    norms = np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-300
    return gradients * np.minimum(1, 5 * np.median(norms) / norms)


def _balanced(covariance: Floats, gradient_covariance: Floats) -> Floats:
    """The geometric mean of the covariance and the inverse of the gradients' covariance.

    For a normal posterior both equal the true covariance, and their sampling errors cancel.
    """
    factor = np.linalg.cholesky(covariance)
    values, vectors = np.linalg.eigh(factor.T @ gradient_covariance @ factor)
    half = factor @ vectors * values**-0.25
    return half @ half.T
