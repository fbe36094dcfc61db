"""Equilibria as results: eigenvalues, the Routh-Hurwitz test and the verdict."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix

from epifit.base.arrays import Floats

Stability = Literal["stable", "unstable", "marginal", "unknown"]

_MAX_HURWITZ = 12
_ZERO = 1e-11  # a real part, relative to the largest eigenvalue, that rounding could explain


@dataclass(frozen=True)
class Equilibrium:
    """A state at rest. Stability is local, and with any conserved totals held fixed.

    Attributes:
        state: Each state's size.
        kind: ``disease-free`` if all the infected states of R0 are empty, else ``endemic``;
            ``equilibrium`` in a model with no R0, and ``infeasible`` if a size is negative.
        continuum: Empty for an isolated point. Otherwise the equations of the family of
            equilibria, of which ``state`` is one member; stability can differ along it.
        eigenvalues: Per unit time, by falling real part; one fewer for each conserved total.
        characteristic_polynomial: 1, a1, ..., an of x^n + a1 x^(n-1) + ... + an. These are the
            Routh-Hurwitz coefficients. Empty for n over 12, as are the determinants.
        hurwitz_determinants: All are positive exactly when the point is stable.
        stability: ``marginal`` if the largest real part is zero, so that linearisation does not
            decide; ``unknown`` if a rate has no derivative there.
    """

    state: Mapping[str, float]
    kind: Literal["disease-free", "endemic", "equilibrium", "infeasible"]
    continuum: str
    eigenvalues: tuple[complex, ...]
    characteristic_polynomial: tuple[float, ...]
    hurwitz_determinants: tuple[float, ...]
    stability: Stability


def classify(
    state: Mapping[str, float], jacobian: Floats, infected: tuple[str, ...], continuum: str = ""
) -> Equilibrium:
    kind: Literal["disease-free", "endemic", "equilibrium", "infeasible"] = "equilibrium"
    if min(state.values()) < 0:
        kind = "infeasible"
    elif infected:
        kind = "endemic" if any(state.get(name) for name in infected) else "disease-free"
    if not np.isfinite(jacobian).all():
        return Equilibrium(state, kind, continuum, (), (), (), "unknown")
    roots = np.linalg.eigvals(jacobian).astype(complex)
    roots.real[np.abs(roots.real) <= _ZERO * np.abs(roots).max(initial=0)] = 0
    top = roots.real.max(initial=-1)
    stability: Stability = "unstable" if top > 0 else "stable" if top < 0 else "marginal"
    eigenvalues = tuple(map(complex, np.sort(roots)[::-1]))
    return Equilibrium(state, kind, continuum, eigenvalues, *_routh_hurwitz(roots), stability)


def _routh_hurwitz(roots: np.ndarray) -> tuple[tuple[float, ...], tuple[float, ...]]:
    n = len(roots)
    with np.errstate(all="ignore"):
        coefficients = np.atleast_1d(np.poly(roots).real)
    if n > _MAX_HURWITZ or not np.isfinite(coefficients).all():
        return (), ()
    # The determinants span many orders of magnitude, so rounding could change their signs.
    exact = dict(enumerate(map(sympy.Rational, coefficients)))
    hurwitz = DomainMatrix.from_Matrix(sympy.Matrix(n, n, lambda i, j: exact.get(2 * j - i + 1, 0)))
    minors = (hurwitz.domain.to_sympy(hurwitz[:k, :k].det()) for k in range(1, n + 1))
    return tuple(map(float, coefficients + 0.0)), tuple(map(float, minors))
