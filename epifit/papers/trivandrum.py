"""Aakash, Gunasundari and Al-Mdallal (2023): Euler against RK4 for Trivandrum."""

from dataclasses import replace

import numpy as np
import pandas as pd

import epifit
from epifit.base.arrays import Floats
from epifit.papers.checks import Checks, Outcome, close, close_in_full, close_to_formula, shown
from epifit.papers.drawing import draw_columns, label, legend
from epifit.papers.published import Claim, Paper
from epifit.report.page import Page
from epifit.report.style import panels

checks = Checks()

_METHODS = {"euler": "Euler", "rk4": "RK4"}
_FINE_TIMES = np.linspace(0, 5.5, 551)
_VACCINATION = {
    "as published": {},
    "Vp = Vf = 0": {"Vp": 0, "Vf": 0},
    "Vp = 0": {"Vp": 0},
    "Vf = 0": {"Vf": 0},
}


def _times(paper: Paper) -> Floats:
    return paper.tables["dt"] * np.arange(paper.tables["days"])


def _by_day(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="day"))


def _run(paper: Paper, solver: str) -> pd.DataFrame:
    return _by_day(paper.solve(_times(paper), solver=solver, dt=paper.tables["dt"]))


def _gaps(paper: Paper) -> pd.DataFrame:
    first, second = ({"method": method, "dt": paper.tables["dt"]} for method in _METHODS)
    table = epifit.compare_solvers(paper.model, _times(paper), first, second)
    gaps = table.pivot(index="t", columns="state", values="difference").abs()
    return _by_day(gaps[list(paper.model.states)])


def _slopes(paper: Paper) -> pd.DataFrame:
    return epifit.stage_slopes(paper.model, dt=paper.tables["dt"]).drop(columns="t")


def _vaccination_effects(paper: Paper) -> pd.DataFrame:
    rows = {}
    for case, values in _VACCINATION.items():
        run = paper.solve(_FINE_TIMES, values=values, outputs=["I", "onset"])
        equilibria = epifit.analyze(paper.model, values=values).equilibria
        rows[case] = {
            "peak I": run["I"].max(),
            "at t": run["I"].idxmax(),
            "cases to t = 5.5": run["onset"].sum(),
            "I in the long run": next(e.state["I"] for e in equilibria if e.stability == "stable"),
        }
    return pd.DataFrame(rows).T.rename_axis("case")


@checks.of("T1")
def _population(paper: Paper, claim: Claim) -> Outcome:
    return close(sum(paper.start.values()), claim.value)


@checks.of("T2", "T5")
def _first_step(paper: Paper, claim: Claim) -> Outcome:
    step = _run(paper, claim.given["solver"]).loc[2]
    return close(step, claim.value, absolute=claim.given["within"])


@checks.of("T3")
def _stage_slopes(paper: Paper, claim: Claim) -> Outcome:
    return close_in_full(_slopes(paper), claim.value, absolute=1)


@checks.of("T4")
def _working(paper: Paper, claim: Claim) -> Outcome:
    return close_to_formula(_slopes(paper)["E"].iloc[0], paper, claim, paper.start)


@checks.of("T6", "T7", "T8")
def _peak_day(paper: Paper, claim: Claim) -> Outcome:
    path = _run(paper, claim.given["solver"])[claim.given["state"]]
    evidence = f"The peak is {shown(path.max())}."
    if path.idxmax() != claim.value:
        evidence += (
            f" Day {claim.value} is at {path.get(claim.value, np.nan) / path.max():.1%} of it."
        )
    return close(path.idxmax(), claim.value).noting(evidence)


@checks.of("T9")
def _largest_gaps(paper: Paper, claim: Claim) -> Outcome:
    return close(_gaps(paper).max(), claim.value, absolute=1)


@checks.of("T10")
def _days_of_largest_gaps(paper: Paper, claim: Claim) -> Outcome:
    return close(_gaps(paper).idxmax(), claim.value)


@checks.of("T11")
def _window_of_large_gaps(paper: Paper, claim: Claim) -> Outcome:
    largest = _gaps(paper).max(axis=1)
    inside = largest.index.to_series().between(*claim.value)
    within, outside = largest[inside].mean(), largest[~inside].mean()
    return Outcome(
        within > 3 * outside,
        f"a day's largest gap averages {within:.0f} inside and {outside:.0f} outside",
        "at least three times as large",
        f"It passes 20000 on days {shown(largest.index[largest > 20_000])}.",
    )


@checks.of("T12")
def _length_of_a_day(paper: Paper, claim: Claim) -> Outcome:
    """The true peak fixes how long the paper's day is."""
    peak, dt = paper.solve(_FINE_TIMES)["I"].idxmax(), paper.tables["dt"]
    day = peak / (paper.claims["T7"].value - 1)
    return Outcome(
        abs(day / dt - 1) < 0.05,
        f"{paper.tables['days']} rows end at model time {_times(paper)[-1]:g}",
        "the day implied by the peak of I is within 5% of a step",
        f"I peaks at model time {peak:g}, so the paper's day lasts {day:.3g}.",
    )


@checks.of("T13")
def _orders(paper: Paper, claim: Claim) -> Outcome:
    times, steps = _times(paper), paper.tables["dt"] / 2 ** np.arange(4)
    truth = paper.solve(times)
    errors = np.array(
        [
            [(paper.solve(times, solver=m, dt=dt) - truth).abs().max(axis=None) for m in _METHODS]
            for dt in steps
        ]
    )
    orders = close(np.log2(errors[-2] / errors[-1]).round(3), claim.value, absolute=0.05)
    evidence = f"At the paper's step the largest errors are {shown(errors[0], 5)}."
    return replace(orders, holds=orders.holds and errors[0, 1] < errors[0, 0], evidence=evidence)


@checks.of("T14")
def _shapes(paper: Paper, claim: Claim) -> Outcome:
    holds, texts = [], []
    for solver, name in _METHODS.items():
        run = _run(paper, solver)
        first, last, top = run.iloc[0], run.iloc[-1], run.max()
        peaked = [top[state] > 2 * max(first[state], last[state]) for state in "EI"]
        holds += [first["S"] > 2 * last["S"], *peaked, last["R"] > 2 * first["R"]]
        texts.append(
            f"{name}: S falls to {last['S']:.0f}, E and I peak on days {run['E'].idxmax()} and "
            f"{run['I'].idxmax()}, R ends at {last['R']:.0f}"
        )
    return Outcome(all(holds), "; ".join(texts), "each rise and fall is at least twofold")


@checks.of("T15")
def _ends_near_zero(paper: Paper, claim: Claim) -> Outcome:
    run = _run(paper, "rk4")
    last = run[["E", "I"]].iloc[-1]
    percentages = 100 * last / run[last.index].max()
    return Outcome(
        last.max() < 0.05 * run.max(axis=None),
        f"{shown(last.to_dict(), 7)}, or {shown(percentages, 2)} percent of their peaks",
        "under 5% of the largest value plotted",
    )


@checks.of("T16")
def _vaccination_helps(paper: Paper, claim: Claim) -> Outcome:
    effects = _vaccination_effects(paper)
    given, withheld = effects.loc["as published"], effects.loc["Vp = Vf = 0"]
    ratio = given / withheld
    return Outcome(
        ratio["peak I"] < 1,
        f"I peaks at {given['peak I']:.0f} with them and {withheld['peak I']:.0f} without",
        "strict order",
        f"They change the cases to t = 5.5 by {ratio['cases to t = 5.5'] - 1:+.1%} and the "
        f"long-run I by {ratio['I in the long run'] - 1:+.0%}.",
    )


@checks.of("T17")
def _size_of_the_peak(paper: Paper, claim: Claim) -> Outcome:
    share = _run(paper, "rk4")["I"].max() / sum(paper.start.values())
    return Outcome(None, f"at the model's peak {share:.0%} of the population is in I")


def draw(page: Page, paper: Paper) -> None:
    runs = {name: _run(paper, solver) for solver, name in _METHODS.items()}
    figure, axes = panels(3, columns=3)
    draw_columns(axes[0], runs["Euler"], "Fig. 1A: Euler", "day")
    draw_columns(axes[1], runs["RK4"], "Fig. 1B: RK4", "day")
    draw_columns(axes[2], _gaps(paper), "Fig. 2: their gap", "day")
    page.figure(
        figure, "People in each state, with a step of 0.1. Each of the paper's days is a step."
    )
    figure, axes = panels(4, columns=2, height=2.4)
    truth = _by_day(paper.solve(_times(paper)))
    for panel, state, number in zip(axes, truth, ("3A", "3B", "4A", "4B"), strict=True):
        for name, run in runs.items():
            panel.plot(run[state], label=name)
        panel.plot(truth[state], "k.", markersize=3, label="accurate")
        label(panel, f"Fig. {number}: {state}", "day")
    legend(axes[0])
    page.figure(figure, "Both methods, and the solution at a tight tolerance.")

    page.heading("The first step: published, with ours in brackets", 3)
    rows = {"Euler step": (paper.claims["T2"].value, runs["Euler"].loc[2])}
    slopes = zip(paper.claims["T3"].value, _slopes(paper).to_numpy(), strict=True)
    rows |= {f"K{stage}": pair for stage, pair in enumerate(slopes, start=1)}
    rows["RK4 step"] = (paper.claims["T5"].value, runs["RK4"].loc[2])
    cells = [
        [name, *(f"{shown(theirs)} [{ours:.2f}]" for theirs, ours in zip(*pair, strict=True))]
        for name, pair in rows.items()
    ]
    page.table(pd.DataFrame(cells, columns=["", *paper.model.states]))
    page.heading("What each vaccination rate does in this model", 3)
    page.table(_vaccination_effects(paper).reset_index())
