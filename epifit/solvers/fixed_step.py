"""The papers' solvers behind `System`: Euler, RK4, HAM, HPM and Laplace-Adomian."""

from __future__ import annotations

import weakref
from typing import TYPE_CHECKING

import numpy as np

from epifit.base.arrays import Floats, Ints
from epifit.base.threads import map_in_threads
from epifit.solvers.collocation import Collocation, collocate_sets, plan_collocation
from epifit.solvers.kernel import FAILED, SOLVED
from epifit.solvers.options import ADAPTIVE
from epifit.solvers.reliability import problems
from epifit.solvers.stages import Stages, plan_stages
from epifit.solvers.stepping import series_at, step_sets

if TYPE_CHECKING:
    from epifit.solvers.system import System

_SETS_PER_SHARE = 256
_SETS_CHECKED = 16
_plans: weakref.WeakKeyDictionary[System, tuple[Stages, Collocation | None]]
_plans = weakref.WeakKeyDictionary()


def plan(system: System) -> tuple[Stages, Collocation | None]:
    if system not in _plans:
        options, collocation = system.options, None
        stages = plan_stages(system.tape, system.course, options)
        if options.method == "ladm" or options.exponential:
            collocation = plan_collocation(system.tape, stages, exponential=options.exponential)
        _plans[system] = stages, collocation
    return _plans[system]


def solve_fixed(system: System, sets: Floats, results: Floats, status: Ints) -> None:
    """Fill ``results`` (sets, outputs, times) and ``status`` (sets,) as `System` describes."""
    tape, course = system.tape, system.course
    stages, collocation = plan(system)
    count = len(tape.states)

    def solve_share(first: int) -> None:
        part = slice(first, first + _SETS_PER_SHARE)
        share = np.ascontiguousarray(sets[part])
        paths = np.empty((len(share), len(stages.rows), len(system.times)))
        if collocation is None:
            step_sets(tape, course, stages, share, paths)
        else:
            collocate_sets(collocation, course, stages, share, paths, 0)
        results[part, : tape.stocks] = _stocks(system, share, paths[:, :count])
        results[part, tape.stocks :] = paths[:, count:]
        finite = np.isfinite(paths).all(axis=(1, 2)) & np.isfinite(results[part]).all(axis=(1, 2))
        status[part] = np.where(finite, SOLVED, FAILED)

    map_in_threads(solve_share, range(0, len(sets), _SETS_PER_SHARE))


def _stocks(system: System, sets: Floats, states: Floats) -> Floats:
    tape, course = system.tape, system.course
    rows = tape.outputs[: tape.stocks]
    is_state = rows[:, None] == tape.states[:, 0]
    if is_state.any(axis=1).all():
        return states[:, is_state.argmax(axis=1)]
    times = np.array(system.times, dtype=float)
    segments = np.searchsorted(course.segment_ends, times)
    return np.concatenate(
        [
            series_at(tape, course, one_set[None], segments, times, path.copy(), rows, 0)
            for one_set, path in zip(sets, states, strict=True)
        ]
    )


def reliability_warnings(system: System, sets: Floats) -> list[str]:
    """Reasons to distrust the solver for these sets, such as a fit's optimum; [] if there are none.

    Of many sets, 16 spread through them are checked. The adaptive solvers control their own error.
    """
    if system.options.method in ADAPTIVE:
        return []
    for index in np.linspace(0, len(sets) - 1, min(len(sets), _SETS_CHECKED)).astype(int):
        if found := problems(system, plan(system)[0], np.array(sets[index : index + 1], float)):
            return found
    return []
