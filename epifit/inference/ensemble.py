"""One emcee ensemble: its walkers, and proposals adapted from its own history alone."""

from dataclasses import dataclass, replace
from typing import Any

import emcee
import numpy as np

from epifit.base.arrays import Floats
from epifit.base.threads import stop_if_asked
from epifit.inference.moves import (
    MAX_LEAPFROGS,
    DifferenceMove,
    HamiltonianMove,
    IndependenceMove,
    Student,
)
from epifit.inference.posterior import Posterior
from epifit.solvers.lanes import LANES

HAMILTONIAN_WALKERS = LANES
_TARGET_CHANCE = 0.75
_IMPORTANCE_DRAWS = 1024


@dataclass(frozen=True)
class Ensemble:
    """All that a checkpoint needs to carry an ensemble on.

    Attributes:
        z, log_density: The walkers, (walkers, dimensions) and (walkers,).
        mean, factor: The fitted centre, and the Cholesky factor of the fitted covariance.
        step, length: Of Hamiltonian paths. A step of 0 means that gradients are not used.
        chance: The mean chance that the fitted proposal was accepted, in the last window.
        evaluations: Of the model, per walker, so far.
    """

    z: Floats
    log_density: Floats
    mean: Floats
    factor: Floats
    step: float = 0.0
    length: float = 1.5
    chance: float = 1.0
    evaluations: int = 0


def gradient_free_ensemble(
    posterior: Posterior, peak: Floats, covariance: Floats, rng: np.random.Generator
) -> Ensemble:
    """Walkers by importance resampling, from a t that is refitted to its own weighted draws."""
    size = len(peak)
    mean, factor = peak, np.linalg.cholesky(covariance)
    for _ in range(2):
        proposal = Student(mean, factor)
        z = np.vstack([peak, proposal.sample(_IMPORTANCE_DRAWS - 1, rng)])
        log_density = posterior.log_density(z)
        log_weights = log_density - proposal.log_density(z)
        weights = np.exp(log_weights - log_weights.max())
        weights = np.minimum(weights, weights.mean() * np.sqrt(len(z)))
        weights /= weights.sum()
        trust = 1 / (1 + 3 * size * (weights @ weights))
        mean = mean + trust * (weights @ z - mean)
        scatter = ((z - mean).T * weights) @ (z - mean)
        factor = np.linalg.cholesky(trust * scatter + (1 - trust) * factor @ factor.T)
    walkers = max(64, -(-4 * size // (2 * LANES)) * 2 * LANES)
    chosen = np.argsort(-(log_weights + rng.gumbel(size=len(z))))[:walkers]
    chosen[~np.isfinite(log_density[chosen])] = 0
    return Ensemble(
        z[chosen], log_density[chosen], mean, factor, chance=1 / (weights @ weights) / len(z)
    )


def hamiltonian_ensemble(
    posterior: Posterior, peak: Floats, covariance: Floats, rng: np.random.Generator
) -> Ensemble:
    """Walkers scattered by the normal approximation, drawn in where that leaves a curved ridge."""
    factor = np.linalg.cholesky(covariance)
    offsets = rng.standard_normal((HAMILTONIAN_WALKERS, len(peak))) @ factor.T
    lowest = posterior.log_density(peak[None])[0] - len(peak) - 10
    for _ in range(60):
        log_density = posterior.log_density(peak + offsets)
        if (log_density > lowest).all():
            break
        offsets[log_density <= lowest] *= 0.7
    return Ensemble(peak + offsets, log_density, peak, factor, step=0.5 * len(peak) ** -0.25)


def advance(
    posterior: Posterior,
    ensemble: Ensemble,
    steps: int,
    seed: np.random.SeedSequence,
    *,
    adapt: bool,
) -> tuple[Ensemble, Floats]:
    """Take ``steps``; returns the ensemble after them and its path, (steps, walkers, dimensions)."""
    moves: list[tuple[Any, float]]
    if ensemble.step:
        move: Any = HamiltonianMove(posterior, ensemble.factor, ensemble.step, ensemble.length)
        move.most_leapfrogs = min(MAX_LEAPFROGS, 2 * steps) if adapt else MAX_LEAPFROGS
        moves = [(move, 1.0)]
    else:
        move = IndependenceMove(posterior, Student(ensemble.mean, ensemble.factor))
        share = float(np.clip(2 * ensemble.chance, 0.2, 0.85))
        moves = [(move, share), (DifferenceMove(), 1 - share)]
    sampler = emcee.EnsembleSampler(
        *ensemble.z.shape, posterior.log_density, moves=moves, vectorize=True
    )
    # emcee takes its seed only as a legacy generator's state, and ignores anything else in silence.
    random_state = np.random.RandomState(seed.generate_state(4)).get_state()
    state = emcee.State(ensemble.z, log_prob=ensemble.log_density, random_state=random_state)
    path = np.empty((steps, *ensemble.z.shape))
    step_sizes = []
    walk = sampler.sample(state, iterations=steps, store=False, skip_initial_state_check=True)
    for index, state in enumerate(walk):
        stop_if_asked()
        path[index] = state.coords
        if adapt and ensemble.step:
            gain = 2.0 / np.sqrt(1 + index)
            move.step = min(
                move.step * np.exp(gain * (move.chances[-1].mean() - _TARGET_CHANCE)), 1.2
            )
            step_sizes.append(move.step)
    after = replace(
        ensemble,
        z=state.coords,
        log_density=state.log_prob,
        chance=float(np.mean(move.chances)) if move.chances else ensemble.chance,
        evaluations=ensemble.evaluations + (move.evaluations or steps),
    )
    if adapt and ensemble.step:
        after = replace(after, step=float(np.exp(np.mean(np.log(step_sizes[steps // 2 :])))))
    return after, path


def refit(posterior: Posterior, ensemble: Ensemble, path: Floats) -> Ensemble:
    """Fit the proposal to a warm-up path, and bring in any walker that it left stranded."""
    size = path.shape[2]
    recent = path[len(path) // 4 :]
    recent = recent[:: max(1, len(recent) // 100)]
    points = recent.reshape(-1, size)
    mean = points.mean(axis=0)
    whitened = np.linalg.solve(ensemble.factor, (points - mean).T)
    prior_weight = 5.0 if ensemble.step else 10.0 * size

    def shrunk(columns: Floats) -> Floats:
        return (columns @ columns.T + prior_weight * np.eye(size)) / (len(points) + prior_weight)

    covariance = shrunk(whitened)
    length = ensemble.length
    if ensemble.step:
        gradients = (
            np.concatenate([posterior.with_gradient(z)[1] for z in recent]) @ ensemble.factor
        )
        fitted = _balanced(covariance, shrunk(_clipped(gradients).T))
        widest = np.linalg.eigvals(np.linalg.solve(fitted, covariance)).real.max()
        covariance, length = fitted, 1.3 * float(np.sqrt(max(widest, 1.0)))
    z, log_density = ensemble.z.copy(), ensemble.log_density.copy()
    stranded = log_density < np.median(log_density) - 10 - 5 * np.sqrt(size / 2)
    sound = np.resize(np.flatnonzero(~stranded), stranded.sum())
    z[stranded], log_density[stranded] = z[sound], log_density[sound]
    factor = ensemble.factor @ np.linalg.cholesky(covariance)
    return replace(ensemble, z=z, log_density=log_density, mean=mean, factor=factor, length=length)


def _clipped(gradients: Floats) -> Floats:
    """Keep a few walkers on a cliff from setting the scale for all."""
    gradients = np.nan_to_num(gradients, posinf=0, neginf=0)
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
