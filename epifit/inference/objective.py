"""What the optimiser minimises, with its gradient and curvature, and one descent by lmfit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import lmfit
import numpy as np

from epifit.base.arrays import Floats
from epifit.inference.posterior import DIFFERENCE_STEP, Posterior

_IMPOSSIBLE = 1e100  # lmfit aborts on NaN
_ROUGH_SD = 0.3


@dataclass(frozen=True)
class Point:
    """Minus the log density at z. Held columns have no gradient and unit curvature."""

    z: Floats
    value: float
    gradient: Floats
    curvature: Floats

    @property
    def remaining(self) -> float:
        """How much lower the value could go if the surface were quadratic."""
        return float(self.gradient @ np.linalg.solve(positive(self.curvature), self.gradient)) / 2


def positive(matrix: Floats, floor: float = 1e-8) -> Floats:
    """The matrix, with its eigenvalues made positive if they are not."""
    lifted = matrix + floor * np.eye(len(matrix))
    try:
        np.linalg.cholesky(lifted)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        values = np.maximum(np.abs(values), max(floor, 1e-14 * values.max()))
        return (vectors * values) @ vectors.T
    return lifted


@dataclass(frozen=True)
class Objective:
    """Args:
    priors: ``unbounded`` is the density of z, ``natural`` that of the parameters themselves,
        and ``none`` keeps only the steps of walks.
    rough: Replace the likelihood with least squares on a log-like scale. That is nearly linear
        in growth rates, so it finds the right valley from far away.
    exact: Use the observed curvature, not the expected (Gauss-Newton) one.
    held: Columns that stay where they are.
    counts: See `Space.walk_priors`.
    """

    posterior: Posterior
    priors: Literal["unbounded", "natural", "none"] = "unbounded"
    rough: bool = False
    exact: bool = False
    held: Sequence[int] = ()
    counts: Sequence[float] | None = None

    def but(self, **changes: Any) -> "Objective":
        return replace(self, **changes)

    def at(self, z: Floats) -> Point:
        size = len(z)
        with np.errstate(all="ignore"):
            prior, prior_gradient, prior_curvature = self.prior_terms(around(z))
            value, gradient, curvature = self.data_terms(around(z))
        value, gradient, curvature = (
            value + prior,
            gradient + prior_gradient,
            curvature + prior_curvature,
        )
        if not (
            np.isfinite(value)
            and np.abs(gradient).max() < 1e100
            and np.abs(curvature).max() < 1e100
        ):
            return Point(z, _IMPOSSIBLE, np.zeros(size), np.eye(size))
        held = list(self.held)
        gradient[held] = curvature[held, :] = curvature[:, held] = 0
        curvature[held, held] = 1
        return Point(z, value, gradient, curvature)

    def data_curvature(self, z: Floats) -> Floats:
        """The information that the data are expected to hold, without the priors'."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.but(exact=False).data_terms(around(z))[2])

    def prior_terms(self, nearby: Floats) -> tuple[float, Floats, Floats]:
        space = self.posterior.space
        x, slope, bend = space.transform(nearby)
        value, gradient = space.walk_priors(nearby, x, slope, self.counts)
        curvature = _differenced(-gradient)
        if not self.exact:
            scales = space.scale_columns
            diagonal = curvature[scales, scales]
            curvature[scales, :] = curvature[:, scales] = 0
            curvature[scales, scales] = np.abs(diagonal)
        if self.priors != "none":
            own, own_gradient = space.own_priors(
                x, slope, bend, jacobian=self.priors == "unbounded"
            )
            value, gradient = value + own, gradient + own_gradient
            own_curvature = _differenced(-own_gradient)
            curvature += own_curvature if self.exact else np.abs(own_curvature)
        return -float(value[0]), -gradient[0], (curvature + curvature.T) / 2

    def data_terms(self, nearby: Floats) -> tuple[float, Floats, Floats]:
        posterior = self.posterior
        x, slope, _ = posterior.space.transform(nearby)
        size = x.shape[1]
        value, gradient, curvature = 0.0, np.zeros(size), np.zeros((size, size))
        for name, (mean, spread) in posterior.predict(x).items():
            noise = posterior.noises[name]
            if self.rough:
                residuals = rough_residuals(mean, noise.y)
                parts = [(residuals, -residuals[0], 1.0)]
                value += 0.5 * float(residuals[0] @ residuals[0])
            else:
                terms, by_mean, by_spread = noise.with_slopes(mean[:1], spread[:1])
                about_mean, about_spread = noise.information(mean[0], spread[0])
                spread = np.broadcast_to(spread, mean.shape)
                parts = [(mean, by_mean[0], about_mean), (spread, by_spread[0], about_spread)]  # type: ignore[list-item]
                value -= float(terms.sum())
            for quantity, score, information in parts:
                jacobian = _differenced(quantity)
                gradient -= jacobian @ score
                curvature += (jacobian * information) @ jacobian.T
        if self.exact:
            stiff = posterior.solves[1]
            slopes = posterior.likelihood_with_gradient(nearby, x, slope)[1]
            if posterior.solves[1] == stiff:  # LSODA gives no gradients
                observed = _differenced(-slopes)
                curvature = (observed + observed.T) / 2
        return value, gradient, curvature

    def descend(self, start: Floats, *, enough: float = 1e-3, limit: int = 100) -> Point:
        """Trust-region steps until less than ``enough`` is left to gain, or ``limit`` steps."""
        best = latest = self.at(start)
        if best.value >= _IMPOSSIBLE or best.remaining < enough:
            return best

        def point(z: Floats) -> Point:
            nonlocal best, latest
            if not np.array_equal(z, latest.z):
                latest = best if np.array_equal(z, best.z) else self.at(np.array(z))
                best = latest if latest.value < best.value else best
            return latest

        def of(parameters: lmfit.Parameters) -> Point:
            return point(np.array([p.value for p in parameters.values()]))

        def stop_when_done(_: Floats) -> None:
            if best.remaining < enough:
                raise StopIteration

        parameters = lmfit.Parameters()
        parameters.add_many(*((f"z{i}", float(value)) for i, value in enumerate(start)))
        minimizer = lmfit.Minimizer(lambda p: of(p).value, parameters, calc_covar=False)
        with np.errstate(all="ignore"):
            minimizer.scalar_minimize(
                method="trust-exact",
                jac=lambda p: of(p).gradient.copy(),
                hess=lambda z: positive(point(z).curvature),
                callback=stop_when_done,
                options={"maxiter": limit, "gtol": 1e-9, "max_trust_radius": 5.0},
            )
        return best


def rough_residuals(mean: Floats, y: Floats) -> Floats:
    sizes = np.abs(y[y != 0])
    knee = max(sizes.min(), 1e-4 * sizes.max()) if len(sizes) else 1.0
    return (np.arcsinh(mean / knee) - np.arcsinh(y / knee)) / _ROUGH_SD


def around(z: Floats) -> Floats:
    """z, then z plus a step in each direction, then z minus one."""
    steps = DIFFERENCE_STEP * np.eye(len(z))
    return np.vstack([z, z + steps, z - steps])


def _differenced(nearby: Floats) -> Floats:
    """Central differences from rows at `around` z: (dimensions, columns)."""
    size = len(nearby) // 2
    return (nearby[1 : size + 1] - nearby[size + 1 :]) / (2 * DIFFERENCE_STEP)
