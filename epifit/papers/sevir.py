"""Ananthaswamy, Sathyapriya and Shruthi (2025): first-order HAM with L = d/dt + k for `sevir`."""

from typing import Any

import numpy as np
import pandas as pd
import sympy
from scipy.optimize import minimize_scalar

import epifit
from epifit.base.arrays import Floats
from epifit.papers.checks import Checks, Outcome, close, direction, identical, shown
from epifit.papers.drawing import label, legend
from epifit.papers.published import TIGHT, Claim, Paper
from epifit.report.page import Page
from epifit.report.style import BLUE, GREY, RED, panels

checks = Checks()

_HAM: dict[str, Any] = {"solver": "ham", "operator": "d/dt+k", "order": 1}
_SWEEPS = ("V6", "V7", "V8", "V9", "V10")
_FACTORS = np.array([0.5, 1, 2])


def _times(paper: Paper, count: int) -> Floats:
    return np.linspace(0, paper.tables["end"], count + 1)


def _symbolic(paper: Paper, order: int) -> list[Any]:
    series = epifit.series_solution(paper.model, "ham", order, operator="d/dt+k")
    names = ["hbar", *paper.model.parameters, *paper.model.states]
    return list(series.to_sympy(symbolic=names).values())


def _printed_solution(paper: Paper) -> list[Any]:
    terms = zip(paper.claims["V1"].value, paper.claims["V2"].value, strict=True)
    return [paper.formula(zeroth) + paper.formula(first) for zeroth, first in terms]


def _scaled_errors(paper: Paper, **changes: Any) -> pd.Series:
    """Each state's largest error, as a share of its largest value."""
    times = _times(paper, 2000)
    truth = paper.solve(times)
    return (paper.solve(times, **_HAM | changes) - truth).abs().max() / truth.max()


def _swept(paper: Paper, parameter: str, state: str) -> list[Floats]:
    """The state at half, once and twice the parameter: by the accurate solver, then by HAM."""
    levels, times = _FACTORS * paper.number(parameter), _times(paper, 200)
    return [
        epifit.sweep(paper.model, parameter, levels, times, **settings).trajectories[state]
        for settings in ({"tolerance": TIGHT}, _HAM)
    ]


@checks.of("V1")
def _zeroth_order(paper: Paper, claim: Claim) -> Outcome:
    return identical(_symbolic(paper, 0), [paper.formula(text) for text in claim.value])


@checks.of("V2")
def _first_order(paper: Paper, claim: Claim) -> Outcome:
    terms = [b - a for a, b in zip(_symbolic(paper, 0), _symbolic(paper, 1), strict=True)]
    return identical(terms, [paper.formula(text) for text in claim.value])


@checks.of("V3")
def _sum(paper: Paper, claim: Claim) -> Outcome:
    return identical(_symbolic(paper, 1), _printed_solution(paper))


@checks.of("V4", "V5")
def _accuracy(paper: Paper, claim: Claim) -> Outcome:
    states = claim.given["states"]
    errors = _scaled_errors(paper)[states]
    outcome = Outcome(
        errors.max() < 0.01,
        f"largest error over largest value: {shown(errors.round(12).to_dict(), 4)}",
        "under 1% of the state's largest value",
    )
    if outcome.holds:
        return outcome
    best = minimize_scalar(lambda h: _scaled_errors(paper, hbar=h)[states].max(), bounds=(-2, 0))
    second = _scaled_errors(paper, order=2)
    return outcome.noting(
        f"The best h, {best.x:.4f}, leaves {best.fun:.3g}. Order 2 leaves "
        f"{second[states].max():.3g} here, and {second.max():.3g} in {second.idxmax()}, "
        "its worst state."
    )


@checks.of(*_SWEEPS)
def _directions(paper: Paper, claim: Claim) -> Outcome:
    found = {}
    for parameter in claim.value:
        exact, ham = (direction(r[:, 1:]) for r in _swept(paper, parameter, claim.given["state"]))
        found[parameter] = exact if exact == ham else f"{exact} (HAM: {ham})"
    rule = "strict order for half, once and twice the value, at 200 times, in the model and in HAM"
    return Outcome(found == claim.value, shown(found), rule)


@checks.of("V11")
def _singular_cases(paper: Paper, claim: Claim) -> Outcome:
    printed, ours, limits = _printed_solution(paper), [], []
    for case in claim.given["singular"]:
        ours.append(paper.solve([2], values=case, **_HAM).iloc[0])
        numbers = {**paper.model.parameters, "hbar": -1, "t": 2}
        numbers |= {f"{state}_0": size for state, size in paper.start.items()}
        at = {sympy.Symbol(name): sympy.Float(value, 80) for name, value in numbers.items()}
        nudge = sympy.Float("1e-30", 80)
        at |= {sympy.Symbol(k): paper.formula(v).xreplace(at) + nudge for k, v in case.items()}
        limits.append([formula.xreplace(at) for formula in printed])
    return close(ours, limits, relative=1e-10).noting(
        f"epifit's HAM at {len(ours)} singular sets is compared with the printed formulas' limits."
    )


@checks.of("V12")
def _listed_rates(paper: Paper, claim: Claim) -> Outcome:
    rates = [paper.slopes[to].diff(sympy.Symbol(source)) for source, to in ("VI", "IR")]
    return identical(rates, [paper.formula(text) for text in claim.value])


def draw(page: Page, paper: Paper) -> None:
    times = _times(paper, 200)
    truth, ham = paper.solve(times), paper.solve(times[::10], **_HAM)
    figure, axes = panels(5, columns=3, height=2.4)
    for panel, state in zip(axes, truth, strict=True):
        panel.plot(truth[state], label="accurate")
        panel.plot(ham[state], ".", label="HAM")
        label(panel, f"Fig. 2: {state}", "days")
    legend(axes[0])
    page.figure(figure, "First-order HAM at h = -1. Only E departs visibly from the solution.")
    page.heading("Largest error on [0, 20] as a share of the state's largest value, at h = -1", 3)
    errors = pd.DataFrame({order: _scaled_errors(paper, order=order) for order in range(1, 7)}).T
    page.table(errors.round(12).rename_axis("order").reset_index())

    page.heading("The 27 sweeps", 3)
    page.paragraph(
        "The swept values are not in the text, so we halve and double each parameter. Most effects "
        "are too small to see on the state's own scale, so each panel shows the change from the "
        "run at the published value. Lines are the accurate solution and dots are HAM."
    )
    for claim in (paper.claims[key] for key in _SWEEPS):
        state = claim.given["state"]
        count = len(claim.value)
        figure, axes = panels(count, columns=3 if count in (5, 6) else 4, height=2.2)
        for offset, (parameter, claimed) in enumerate(claim.value.items()):
            panel, (exact, series) = axes[offset], _swept(paper, parameter, state)
            panel.axhline(0, color=GREY, linewidth=0.6)
            for level, colour, name in ((0, BLUE, "halved"), (2, RED, "doubled")):
                panel.plot(times, exact[level] - exact[1], color=colour, label=name)
                panel.plot(times[::10], (series[level] - series[1])[::10], ".", color=colour, ms=4)
            panel.yaxis.set_major_formatter("{x:z.3g}")
            number = claim.given["first_figure"] + offset
            label(panel, f"Fig. {number}: {parameter} ({claimed})", "days")
        legend(axes[0])
        page.figure(figure, f"The change in {state}, with the paper's direction in brackets.")
