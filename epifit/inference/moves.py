"""Proposals for emcee. Their settings are fixed: `ensemble` adapts them between warm-up windows."""

from typing import Any

import emcee
import numpy as np
from scipy.linalg import solve_triangular

from epifit.base.arrays import Bools, Floats
from epifit.inference.posterior import Posterior

STUDENT_DEGREES = 6.0
MAX_LEAPFROGS = 200
_DIVERGED = 1000.0  # energy error


class Student:
    """A multivariate t; its heavy tails keep an independence sampler from sticking."""

    def __init__(self, mean: Floats, factor: Floats) -> None:
        self.mean, self.factor = mean, factor
        self._inverse = solve_triangular(factor, np.eye(len(mean)), lower=True)

    def sample(self, count: int, random: Any) -> Floats:
        stretch = np.sqrt(STUDENT_DEGREES / random.chisquare(STUDENT_DEGREES, (count, 1)))
        return self.mean + stretch * random.standard_normal((count, len(self.mean))) @ self.factor.T

    def log_density(self, z: Floats) -> Floats:
        """Up to a constant."""
        squares = (((z - self.mean) @ self._inverse.T) ** 2).sum(axis=1)
        return -(STUDENT_DEGREES + len(self.mean)) / 2 * np.log1p(squares / STUDENT_DEGREES)


class _Metropolis(emcee.moves.Move):
    """Keeps the chance of acceptance of each walker's latest proposal, for adaptation."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior
        self.chances: list[Floats] = []
        self.evaluations = 0

    def decide(
        self, model: Any, state: emcee.State, z: Floats, log_density: Floats, correction: Floats
    ) -> tuple[emcee.State, Bools]:
        with np.errstate(all="ignore"):
            chance = np.nan_to_num(np.exp(np.minimum(log_density - state.log_prob + correction, 0)))
        self.chances.append(chance)
        accepted = model.random.uniform(size=len(z)) < chance
        return self.update(state, emcee.State(z, log_prob=log_density), accepted), accepted


class IndependenceMove(_Metropolis):
    """Propose from a fitted t, wherever the walker is. Hard to beat on a nearly normal posterior."""

    def __init__(self, posterior: Posterior, proposal: Student) -> None:
        super().__init__(posterior)
        self.proposal = proposal

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Bools]:
        z = self.proposal.sample(len(state.coords), model.random)
        correction = self.proposal.log_density(state.coords) - self.proposal.log_density(z)
        return self.decide(model, state, z, self.posterior.log_density(z), correction)


class DifferenceMove(emcee.moves.RedBlueMove):
    """Differential evolution (ter Braak 2006) at a mixture of step lengths.

    emcee's DEMove has one length, which a curved ridge defeats.
    """

    def get_proposal(self, s: Floats, c: list[Floats], random: Any) -> tuple[Floats, Floats]:
        others = np.concatenate(c)
        first = random.randint(len(others), size=len(s))
        second = (first + random.randint(1, len(others), size=len(s))) % len(others)
        length = 2.38 / np.sqrt(2 * s.shape[1]) * np.exp(random.uniform(-2.0, 0.3, (len(s), 1)))
        return s + length * (others[first] - others[second]), np.zeros(len(s))


class HamiltonianMove(_Metropolis):
    """Hamiltonian Monte Carlo (Neal 2011), all walkers in step so that each leapfrog is one call.

    ``factor`` times its transpose approximates the posterior covariance. Step sizes and the
    path's length are random, which avoids resonance and lets a walker leave a tight corner.
    """

    def __init__(self, posterior: Posterior, factor: Floats, step: float, length: float) -> None:
        super().__init__(posterior)
        self.factor, self.step, self.length = factor, step, length
        self.most_leapfrogs = MAX_LEAPFROGS
        self.gradients: list[Floats] = []  # at the start of each path

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Bools]:
        random, walkers = model.random, len(state.coords)
        usual = min(self.length / self.step, self.most_leapfrogs)
        leapfrogs = int(np.ceil(usual * random.uniform(0.4, 1.4)))
        step = self.step * random.uniform(0.7, 1.3, (walkers, 1))
        step[random.uniform(size=walkers) < 0.1] *= 0.3
        momentum = random.standard_normal(state.coords.shape)
        kinetic = 0.5 * (momentum**2).sum(axis=1)
        z = state.coords.copy()
        log_density, gradient = self.posterior.with_gradient(z)
        self.gradients.append(gradient)
        lost = np.zeros(walkers, dtype=bool)
        with np.errstate(all="ignore"):
            push = 0.5 * step * (gradient @ self.factor)
            for _ in range(leapfrogs):
                momentum += push
                z += step * (momentum @ self.factor.T)
                # A lost walker waits at home, where the model is cheap to solve.
                z[lost] = state.coords[lost]
                log_density, gradient = self.posterior.with_gradient(z)
                push = 0.5 * step * (gradient @ self.factor)
                momentum += push
                correction = kinetic - 0.5 * (momentum**2).sum(axis=1)
                lost |= ~(log_density - state.log_prob + correction > -_DIVERGED)
                self.evaluations += 1
                if lost.all():
                    break
        self.evaluations += 1
        return self.decide(model, state, z, np.where(lost, -np.inf, log_density), correction)
