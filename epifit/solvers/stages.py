"""The steps that a fixed-step solver takes, and the weights of its terms or slopes."""

from typing import Any, NamedTuple

import numpy as np

from epifit.base.arrays import Floats, Ints
from epifit.base.errors import InputError
from epifit.solvers.options import MAX_STEPS, RUNGE_KUTTA, SolverOptions
from epifit.solvers.tape import Tape
from epifit.solvers.taylor import Course

# Slope i is taken nodes[i] of a step ahead, along slope i - 1; the step follows the weighted sum.
TABLEAUS = {
    "euler": (np.array([0.0]), np.array([1.0])),
    "rk4": (np.array([0.0, 0.5, 0.5, 1.0]), np.array([1.0, 2.0, 2.0, 1.0]) / 6),
}
_SLIVER = 1e-9  # of a step; a grid point this near a switch time is that switch time


class Stages(NamedTuple):
    """Step i runs from ``edges[i]`` to ``edges[i + 1]``, inside segment ``segments[i]``."""

    edges: Floats
    segments: Ints
    nodes: Floats  # of a Runge-Kutta method; empty for a series
    weights: Floats  # of its slopes, or of a series' terms 0 to order
    rows: Ints  # the series of the states, then the integrals of the flows
    budget: int  # the most steps that one solve may take


def homotopy_weights(order: int, hbar: Any) -> list[Any]:
    """The weight of each of terms 0 to ``order`` in HAM's sum; ``hbar`` may be an array or symbol.

    With q = -hp / (1 - (1 + h) p), the homotopy in p is the one for h = -1 in q. So HAM's terms
    at any h are those at h = -1, reweighted, whatever the linear operator.
    """
    weights = [hbar * 0 + 1]
    for _ in range(order):
        pairs = zip(weights, [*weights[1:], 0], strict=True)
        weights = [weights[0], *((1 + hbar) * own - hbar * lower for lower, own in pairs)]
    return weights


def plan_stages(tape: Tape, course: Course, options: SolverOptions) -> Stages:
    """Steps on the grid start + n dt, each cut at any switch time inside it."""
    ends, budget = course.segment_ends, _step_budget(options)
    grid = np.empty(0)
    if options.dt is not None:
        span = float(ends[-1] - course.start)
        if span / options.dt > budget:
            raise InputError(
                f"dt = {options.dt:g} needs {span / options.dt:.3g} steps, and this solver may "
                f"take {budget:,}. Raise dt to {span / budget:.2g} or more, or use the solver auto."
            )
        grid = course.start + options.dt * np.arange(1, int(span / options.dt) + 1)
        after = np.minimum(np.searchsorted(ends, grid), len(ends) - 1)
        gap = np.minimum(ends[after] - grid, np.abs(grid - ends[after - 1]))
        grid = grid[gap > _SLIVER * options.dt]
    edges = np.append(course.start, np.union1d(grid, ends))
    if options.method in RUNGE_KUTTA:
        nodes, weights = TABLEAUS[options.method]
    else:
        nodes = np.empty(0)
        weights = np.array(homotopy_weights(options.series_order, options.series_hbar))
    rows = np.concatenate([tape.states[:, 0], tape.outputs[tape.stocks :]])
    return Stages(edges, np.searchsorted(ends, edges[1:]), nodes, weights, rows, budget)


def _step_budget(options: SolverOptions) -> int:
    """Fewer steps where each costs more, so that no solve takes longer than some seconds."""
    if options.method in RUNGE_KUTTA:
        return MAX_STEPS
    order = options.series_order
    return MAX_STEPS // (1 + order**2 // 50 if options.taylor_terms else 4 + order**3 // 50)
