"""Oluwarotimi and Popoola (2025): HPM and Laplace-Adomian for `seqir`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import sympy
from numpy.polynomial import Polynomial

import epifit
from epifit.analysis.sweep import Sweep
from epifit.base.arrays import Floats
from epifit.papers.checks import (
    Checks,
    Outcome,
    at_rest,
    close,
    close_in_full,
    close_to_formula,
    direction,
    identical,
    shown,
    threshold_at_one,
)
from epifit.papers.drawing import draw_sweep, label, legend, side_by_side
from epifit.papers.published import TIGHT, Claim, Paper
from epifit.report.page import Page
from epifit.report.style import panels

checks = Checks()

_ROUGHLY = 0.25  # for values that the text reads off its figures


def _coefficients(paper: Paper, method: Any, order: int) -> pd.DataFrame:
    return epifit.series_solution(paper.model, method, order).coefficients()


def _table_two(paper: Paper) -> tuple[pd.DataFrame, pd.DataFrame]:
    ours = paper.solve(range(len(paper.tables["solution"])), solver="ladm", order=3)
    return pd.DataFrame(paper.tables["solution"], ours.index, ours.columns), ours


def _eigenvalues(paper: Paper) -> Floats:
    """At the paper's disease-free point, rising."""
    point, rows = paper.point("disease_free"), sympy.Matrix(paper.analysis.jacobian).tolist()
    return np.sort(np.linalg.eigvals([[paper.number(e, point) for e in row] for row in rows]).real)


def _sweep(paper: Paper, number: int, levels: Any = None, **values: float) -> tuple[Sweep, dict]:
    figure = next(f for f in paper.tables["figures"] if f["number"] == number)
    times, levels = np.linspace(0, paper.tables["end"], 1001), levels or figure["levels"]
    settings: dict[str, Any] = {"values": values, "tolerance": TIGHT}
    return epifit.sweep(paper.model, figure["parameter"], levels, times, **settings), figure


@checks.of("Q1")
def _total_rate(paper: Paper, claim: Claim) -> Outcome:
    return identical([paper.analysis.population_bound.rate], [paper.formula(claim.value)])


@checks.of("Q2")
def _bound(paper: Paper, claim: Claim) -> Outcome:
    bound = paper.analysis.population_bound
    return identical([bound.formula], [paper.formula(claim.value)]).noting(
        f"The published bound is {paper.number(claim.value):.12g} and ours {bound.value:.12g}."
    )


@checks.of("Q3")
def _equilibrium_count(paper: Paper, claim: Claim) -> Outcome:
    points = paper.analysis.equilibria
    sizes = shown([point.state["E"] for point in points])
    return close(len(points), claim.value).noting(f"They have E = {sizes}.")


@checks.of("Q4")
def _disease_free_point(paper: Paper, claim: Claim) -> Outcome:
    return at_rest(paper, paper.point("disease_free"))


@checks.of("Q5")
def _r0_formula(paper: Paper, claim: Claim) -> Outcome:
    r0 = paper.analysis.R0
    generation = (sympy.Matrix(r0.F) * sympy.Matrix(r0.V).inv()).trace()
    outcome = close_to_formula(paper.number(generation, paper.point("disease_free")), paper, claim)
    return outcome.noting(f"At the true equilibrium with E = 0, R0 is {shown(r0.value)}.")


@checks.of("Q6")
def _eigenvalue_of_e(paper: Paper, claim: Claim) -> Outcome:
    # With E = 0 the row of E has only its diagonal entry, which is therefore an eigenvalue.
    ours = paper.number(paper.slopes["E"].diff(sympy.Symbol("E")), paper.point("disease_free"))
    return close_to_formula(ours, paper, claim)


@checks.of("Q7")
def _other_eigenvalues(paper: Paper, claim: Claim) -> Outcome:
    printed, ours = np.sort([paper.number(text) for text in claim.value]), _eigenvalues(paper)[:-1]
    evidence = (
        f"The printed ones are {shown(printed)}, within {np.abs(printed / ours - 1).max():.2%}."
    )
    return close(ours, printed, relative=0.01).noting(evidence)


@checks.of("Q8")
def _stable_below_one(paper: Paper, claim: Claim) -> Outcome:
    r0, stability = paper.analysis.R0.value or np.nan, paper.analysis.equilibria[0].stability
    text = f"R0 = {shown(r0)}; the equilibrium with E = 0 is {stability}"
    return Outcome(r0 < 1 and stability == "stable", text, "the sign of the top eigenvalue")


@checks.of("Q9")
def _threshold(paper: Paper, claim: Claim) -> Outcome:
    return threshold_at_one(paper, "beta", {})


@checks.of("Q10", "Q12", "Q13")
def _equations(paper: Paper, claim: Claim) -> Outcome:
    slopes = [paper.slopes[state] for state in claim.given["states"]]
    return identical(slopes, [paper.formula(text) for text in claim.value])


@checks.of("Q11")
def _second_order(paper: Paper, claim: Claim) -> Outcome:
    return close(_coefficients(paper, "hpm", 2).loc[2], claim.value, relative=1e-6)


@checks.of("Q14", "Q15")
def _cubics(paper: Paper, claim: Claim) -> Outcome:
    ours = _coefficients(paper, claim.given["method"], 3).loc[1:3]
    return close_in_full(ours, claim.value, relative=1e-9)


@checks.of("Q16")
def _methods_coincide(paper: Paper, claim: Claim) -> Outcome:
    hpm, ladm = (
        pd.concat(_coefficients(paper, method, order).loc[1:order] for order in range(1, 5))
        for method in ("hpm", "ladm")
    )
    sums = [paper.solve([5], solver=method, order=3)["E"].item() for method in ("hpm", "ladm")]
    return close(hpm, ladm, relative=1e-12).noting(
        f"Orders 1 to 4 are compared. At order 3 the whole sums give E(5) = {shown(sums)}."
    )


@checks.of("Q17")
def _table_without_s(paper: Paper, claim: Claim) -> Outcome:
    printed, ours = (table.drop(columns="S") for table in _table_two(paper))
    outcome = close(ours, printed, absolute=2e-6)
    return replace(
        outcome,
        published=f"at t = 5: {shown(printed.iloc[-1].to_dict())}",
        computed=f"at t = 5: {shown(ours.iloc[-1].to_dict())}",
        evidence=f"Over the whole table, {outcome.computed}.",
    )


@checks.of("Q18")
def _column_of_s(paper: Paper, claim: Claim) -> Outcome:
    printed, ours = (table["S"] for table in _table_two(paper))
    sums = [_coefficients(paper, "ladm", order) for order in range(3)]
    s, e = (np.diff([Polynomial([0]), *(Polynomial(c[x]) for c in sums)]) for x in "SE")
    first, second = (np.dot(s[: n + 1], e[n::-1]) for n in (1, 2))
    slipped = ours + paper.number("beta") * (second - first).integ()(ours.index.to_numpy())
    return replace(
        close(ours, printed, absolute=2e-6),
        published=shown(printed),
        evidence=f"Making that change gives the column to {(slipped - printed).abs().max():.1g}. "
        f"The true S(5) is {shown(paper.solve([5])['S'].item())}.",
    )


@checks.of("Q19")
def _trends(paper: Paper, claim: Claim) -> Outcome:
    found = {state: direction(path) for state, path in paper.solve(range(6)).items()}
    turn = paper.solve(np.linspace(0, paper.tables["end"], 1001))["E"].idxmin()
    rule = "strict order at t = 0 to 5"
    return Outcome(found == claim.value, shown(found), rule, f"E is lowest at t = {turn:g}.")


@checks.of("Q20", "Q21", "Q22")
def _orderings(paper: Paper, claim: Claim) -> Outcome:
    holds, texts = [], []
    for number in claim.given["figures"]:
        sweep, figure = _sweep(paper, number)
        times, runs = sweep.trajectories.times, sweep.trajectories[figure["state"]]
        ordered = [direction(sizes) == figure["direction"] for sizes in runs.T[1:]]
        last = times[np.argmin([*ordered, False])]
        holds.append(last >= claim.given["until"])
        texts.append(
            f"{figure['state']} is in order up to t = {last:g}, and ends at {shown(runs[:, -1], 8)}"
        )
    rule = f"strict order at every 0.01 up to t = {claim.given['until']}"
    return Outcome(all(holds), "; ".join(texts), rule)


@checks.of("Q23", "Q24", "Q25")
def _final_values(paper: Paper, claim: Claim) -> Outcome:
    start = claim.given["start"]
    sweep, figure = _sweep(paper, claim.given["figure"], claim.given["levels"], **start)
    most = sum((paper.start | start).values()) + paper.number("Lambda") * paper.tables["end"]
    outcome = close(sweep.trajectories[figure["state"]][:, -1], claim.value, relative=_ROUGHLY)
    return outcome.noting(f"The start and all recruits together make {most:.0f} people.")


@checks.of("Q26")
def _highest_values(paper: Paper, claim: Claim) -> Outcome:
    sweep, _ = _sweep(paper, claim.given["figure"], [0, *claim.given["levels"]])
    lasting, *waning = sweep.trajectories["R"]
    outcome = close(np.max(waning, axis=1), claim.value, relative=_ROUGHLY)
    evidence = f"At rho = 0, R goes from {shown(lasting[0])} to {shown(lasting[-1], 8)}."
    return replace(outcome, holds=outcome.holds and direction(lasting) == "up", evidence=evidence)


def draw(page: Page, paper: Paper) -> None:
    page.heading("Equations 28 and 29: our Laplace-Adomian sum of terms 0 to 3, by power of t", 3)
    page.paragraph("Rows 0 to 3 are HPM's too, and are what the paper prints for both methods.")
    page.table(_coefficients(paper, "ladm", 3).reset_index().map(shown))
    page.heading("Table 2, with the Laplace-Adomian sum in brackets where it differs", 3)
    printed, ours = _table_two(paper)
    side_by_side(page, printed, ours, relative=1e-8, digits=10)

    times = np.linspace(0, paper.tables["end"], 101)
    runs = {"accurate": paper.solve(times)}
    runs |= {m.upper(): paper.solve(times, solver=m, order=3) for m in ("hpm", "ladm")}
    figure, axes = panels(6, columns=3, height=2.4)
    for panel, state in zip(axes, printed, strict=True):
        for (name, run), style in zip(runs.items(), ("-", "--", ":"), strict=True):
            panel.plot(run[state], style, label=name)
        panel.plot(printed[state], "k.", label="Table 2")
        label(panel, state, "months")
    legend(axes[0])
    page.figure(figure, "The sums of terms 0 to 3. Table 2's column for S follows neither.")

    figure, axes = panels(4, columns=2, height=2.6)
    for panel, number in zip(axes, (2, 3, 4, 5), strict=True):
        visible = {"Vc": 1.0} if number < 4 else {}
        sweep, printed_figure = _sweep(paper, number, **visible)
        title = f"Fig. {number}" + ", with Vc = 1" * bool(visible)
        draw_sweep(panel, sweep, printed_figure["state"], title)
    page.figure(
        figure,
        "The sweeps from Table 1's start. At Table 1's Vc of 0.0001 the curves for alpha lie on "
        "top of each other, so those two panels use Vc = 1.",
    )
