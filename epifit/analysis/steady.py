"""Newton's method for states at rest, over many parameter sets or starts at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epifit.analysis.calculus import Point, jacobian, names_in
from epifit.base.arrays import Bools, Floats
from epifit.model.expression import Expression

_AT_REST = 1e-11  # a state's rate of change, relative to the flows through it
_ROUNDING = 1e-13
_SINGULAR = 1e-12


class Dynamics:
    """The equations of ``states``. Arrays of states have shape (sets, states)."""

    def __init__(self, slopes: Mapping[str, Expression]) -> None:
        self.states = tuple(slopes)
        self.slopes = list(slopes.values())
        self.jacobian = jacobian(self.slopes, self.states)
        self.linear = names_in(self.jacobian.values()).isdisjoint(self.states)

    def point(self, values: Mapping[str, Any], states: Floats) -> Point:
        return Point({**values, **dict(zip(self.states, states.T, strict=True))})

    def linearised(self, values: Mapping[str, Any], states: Floats) -> tuple[Floats, Floats]:
        """Rates of change, and Jacobians with shape (sets, states, states)."""
        point, count = self.point(values, states), len(states)
        matrices = point.matrices(self.jacobian, len(self.states), count)
        return point.columns(self.slopes, count), matrices

    def settle(
        self, values: Mapping[str, Any], start: Floats, *, attracting: bool, steps: int = 80
    ) -> tuple[Floats, Bools]:
        """States at rest that keep the conserved totals of ``start``, and which were found.

        With ``attracting``, steps follow the flow away from unstable states, such as the empty
        population under logistic growth.
        """
        states, found = start.copy(), np.zeros(len(start), dtype=bool)
        active = np.arange(len(start))
        for _ in range(5 if self.linear else steps):
            now = states[active]
            subset = {name: v[active] if np.ndim(v) else v for name, v in values.items()}
            slopes, matrices = self.linearised(subset, now)
            with np.errstate(all="ignore"):
                traffic = np.einsum("sij,sj->si", np.abs(np.nan_to_num(matrices)), np.abs(now))
                resting = (np.isfinite(slopes) & (np.abs(slopes) <= _AT_REST * traffic)).all(axis=1)
                found[active[resting]] = True
                going = ~resting & np.isfinite(slopes.sum(axis=1) + matrices.sum(axis=(1, 2)))
                if not going.any():
                    break
                active, now, matrices = active[going], now[going], matrices[going]
                if attracting and not self.linear:
                    growth = np.linalg.eigvals(matrices).real.max(axis=1).clip(min=0)
                    matrices -= 2 * growth[:, None, None] * np.eye(len(self.states))
                moved = now + _newton_steps(matrices, slopes[going])
                if not self.linear:
                    moved = np.maximum(moved, 0.01 * now)
                size = np.maximum(np.abs(moved), np.abs(now)).max(axis=1, keepdims=True)
                states[active] = np.where(np.abs(moved) < _ROUNDING * size, 0.0, moved)
        return states, found & (states >= 0).all(axis=1)


def _regular(matrices: Floats) -> Bools:
    scale = np.abs(matrices).max(axis=1, keepdims=True)
    return np.abs(np.linalg.det(matrices / np.where(scale > 0, scale, 1.0))) > _SINGULAR


def _newton_steps(matrices: Floats, slopes: Floats) -> Floats:
    """A singular Jacobian's left null vectors are conserved totals, which the step then keeps."""
    if (singular := ~_regular(matrices)).any():
        left, sizes, _ = np.linalg.svd(matrices[singular])
        largest = np.where(sizes[:, :1] > 0, sizes[:, :1], 1.0)
        weights = np.where(sizes <= _SINGULAR * largest, largest, 0.0)
        matrices[singular] -= (left * weights[:, None, :]) @ left.transpose(0, 2, 1)
        stuck = np.linalg.slogdet(matrices).sign == 0
        matrices[stuck] = np.nan
    return np.asarray(-np.linalg.solve(matrices, slopes[..., None])[..., 0], dtype=float)
