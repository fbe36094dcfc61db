"""Whether a fixed-step or series result can be trusted, judged along the accurate solution."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from epifit.base.arrays import Floats, Ints
from epifit.solvers.kernel import SOLVED, STIFF, solve_sets
from epifit.solvers.lanes import CHUNK
from epifit.solvers.options import RUNGE_KUTTA, SERIES_METHODS
from epifit.solvers.stages import Stages
from epifit.solvers.stepping import series_at
from epifit.solvers.stiff import solve_stiff
from epifit.solvers.tape import Tape
from epifit.solvers.taylor import Course

if TYPE_CHECKING:
    from epifit.solvers.system import System

LARGE_ERROR = 0.1  # of an output's largest value
_JACOBIAN_ENTRIES = 2_000_000  # so that a large model is checked at fewer steps
_STEPS_CHECKED = 200


def with_times(course: Course, times: Floats) -> Course:
    return course._replace(times=np.append(times, [np.inf] * CHUNK))


def convergence_radius(coefficients: Floats) -> Floats:
    """From Taylor coefficients (orders, states, points): the pace at which the later half shrink.

    Where there is no singularity, this is about where the terms up to this order stop shrinking.
    """
    half = len(coefficients) // 2
    with np.errstate(all="ignore"):
        sizes = np.abs(coefficients).max(axis=1)
        # Pairs, because a series of only even or only odd powers has zeros in between.
        logarithms = np.log(sizes[half:] + sizes[half - 1 : -1])
        orders = np.arange(len(logarithms)) - (len(logarithms) - 1) / 2
        radius = np.exp(-(orders @ logarithms) / (orders @ orders))
    return np.where(np.isfinite(sizes).all(axis=0), np.nan_to_num(radius, nan=np.inf), 0.0)


def problems(system: System, stages: Stages, one_set: Floats) -> list[str]:
    options, tape = system.options, system.tape
    found = []
    if not -2 < options.series_hbar < 0:
        found.append(
            f"ham cannot converge with hbar = {options.series_hbar:g}. Choose one between -2 and 0."
        )
    count = min(_STEPS_CHECKED, 2 + _JACOBIAN_ENTRIES // len(tape.states) ** 2)
    steps = np.unique(np.linspace(0, len(stages.segments) - 1, count).astype(int))
    starts, lengths = stages.edges[steps], np.diff(stages.edges)[steps]
    for_states = tape._replace(outputs=tape.states[:, 0].copy(), stocks=len(tape.states))
    # Solving only as far as the last of these keeps a later singularity from hiding the radius.
    course = with_times(system.course, starts)
    ends = course.segment_ends
    course = course._replace(segment_ends=np.append(ends[ends < starts[-1]], starts[-1]))
    states = _accurate(for_states, course, one_set, len(starts))
    if states is not None and not options.exponential:
        points = (one_set, stages.segments[steps], starts, states)
        if options.method in SERIES_METHODS:
            found += _past_radius(system, points, lengths)
        if options.dt is not None and not found:
            found += _unstable(system, stages, points, lengths)
    peaks = np.zeros(len(tape.states)) if states is None else np.abs(states).max(axis=1)
    return found or _inaccurate(system, one_set, peaks)


def _accurate(tape: Tape, course: Course, one_set: Floats, count: int) -> Floats | None:
    results, status = np.empty((1, len(tape.outputs), count)), np.zeros(1, np.int64)
    solve_sets(tape, course, one_set, results, status, False)
    rescued = status[0] == STIFF and solve_stiff(tape, course, one_set, results[0])
    return results[0] if status[0] == SOLVED or rescued else None


_Points = tuple[Floats, Ints, Floats, Floats]  # a set, then segments, times and states


def _past_radius(system: System, points: _Points, lengths: Floats) -> list[str]:
    tape, method = system.tape, system.options.method
    rows = tape.states[:, 0].copy()
    radii = convergence_radius(series_at(tape, system.course, *points, rows, tape.order))
    if np.all(lengths <= radii):
        return []
    worst = int(np.argmin(radii - lengths))
    start, radius = points[2][worst], radii[worst]
    return [
        f"the {method} series from t = {start:g} is used up to t = {start + lengths[worst]:g}, "
        f"past its estimated radius of convergence ({radius:.2g}), where more terms do not help. "
        "Run it in stages with a dt well below that radius, or use the solver auto."
    ]


def _unstable(system: System, stages: Stages, points: _Points, lengths: Floats) -> list[str]:
    """A step is unstable where it amplifies a fast mode that the model damps."""
    options = system.options
    # One step multiplies a mode by a polynomial in z, its eigenvalue times the step.
    weights = np.ones(len(stages.nodes) + 1) if options.method in RUNGE_KUTTA else stages.weights
    polynomial = [weight / math.factorial(j) for j, weight in enumerate(weights)][::-1]
    rates = np.linalg.eigvals(np.nan_to_num(_jacobians(system, points), posinf=0, neginf=0))

    def amplified(steps: Floats) -> Floats:
        z = rates * steps[:, None]
        with np.errstate(all="ignore"):
            return (z.real < 0) & (np.abs(z) > 1) & ~(np.abs(np.polyval(polynomial, z)) <= 1)

    unstable = amplified(lengths).any(axis=1)
    if not unstable.any():
        return []
    step = float(lengths.max())
    while amplified(np.minimum(lengths, step)).any():
        step *= 0.97
    return [
        f"{options.method} is unstable with dt = {options.dt:g} from about t = "
        f"{points[2][unstable.argmax()]:g}, so its errors grow with each step. "
        f"Use a dt well below {step:.2g}, or the solver auto."
    ]


def _jacobians(system: System, points: _Points) -> Floats:
    """Shape (points, states, states), by forward differences."""
    one_set, segments, times, states = points
    rows = system.tape.states[:, 0].copy()

    def slopes(at: Floats) -> Floats:
        return series_at(system.tape, system.course, one_set, segments, times, at, rows, 1)[1]

    base, nudges = slopes(states), 1e-7 * (np.abs(states) + 1e-3 * np.abs(states).max() + 1e-30)
    columns = [
        (slopes(states + unit[:, None] * nudge) - base) / nudge
        for unit, nudge in zip(np.eye(len(states)), nudges, strict=True)
    ]
    return np.transpose(columns)


def _inaccurate(system: System, one_set: Floats, state_peaks: Floats) -> list[str]:
    options, tape = system.options, system.tape
    result, status = system.solve(one_set)
    if status[0] != SOLVED:
        return []
    truth = _accurate(tape, system.course, one_set, len(system.times))
    if truth is None:
        return [
            f"the model has no finite solution over these times, although {options.method} gave "
            "numbers. Check the rates for a division by zero or unbounded growth."
        ]
    peaks = (tape.outputs[:, None] == tape.states[:, 0]) @ state_peaks
    sizes = np.maximum(np.abs(truth).max(axis=1), peaks)[:, None]
    errors = np.abs(result[0] - truth) / (sizes + 1e-9 * sizes.max() + 1e-300)
    if errors.max() <= LARGE_ERROR:
        return []
    output, index = np.unravel_index(errors.argmax(), errors.shape)
    names = dict(zip(tape.states[:, 0], system.model.states, strict=True))
    name = names.get(tape.outputs[output], "an output")
    remedy = "a smaller dt" if options.dt else "stages (dt), a higher order"
    return [
        f"{options.method} gives {result[0, output, index]:.4g} for {name} at t = "
        f"{system.times[index]:g}, where the model's solution is {truth[output, index]:.4g}. "
        f"For accuracy use {remedy} or the solver auto."
    ]
