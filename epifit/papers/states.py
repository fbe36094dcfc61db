"""Aakash and Gunasundari (2023): `seir_vax` in four Indian states."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import sympy

import epifit
from epifit.analysis.overview import Analysis
from epifit.analysis.stability import Equilibrium
from epifit.papers.checks import (
    Checks,
    Outcome,
    at_rest,
    close,
    direction,
    identical,
    shown,
    threshold_at_one,
)
from epifit.papers.dose_readings import (
    DOSES,
    compared_readings,
    exposed,
    misfit_factor,
    preset_name,
    published_doses,
    published_model,
)
from epifit.papers.drawing import draw_columns, draw_sweep, label, legend
from epifit.papers.published import Claim, Paper
from epifit.report.page import Page
from epifit.report.style import GREY, panels

checks = Checks()

_SCENARIOS = {"base": "Fig. 2a", "fig3a": "Fig. 3a", "fig5a": "Fig. 5a", "fig5b": "Fig. 5b"}
_LONG = 200  # model time; over 50 of the slowest time constant in any set


@functools.lru_cache(maxsize=1)
def _fitted_sets(paper: Paper) -> dict[str, Analysis]:
    presets = [preset_name(dose, region) for dose in DOSES for region in paper.tables["doses"]]
    return {preset: epifit.analyze(paper.model, preset=preset) for preset in presets}


def _above_one(paper: Paper) -> dict[str, Analysis]:
    return {name: a for name, a in _fitted_sets(paper).items() if (a.R0.value or 0) > 1}


def _endemic(analysis: Analysis) -> list[Equilibrium]:
    return [point for point in analysis.equilibria if point.kind == "endemic"]


def _settled(paper: Paper, **options: object) -> Mapping[str, float]:
    return paper.solve([_LONG], **options).iloc[0].to_dict()


@checks.of("S1")
def _positive_and_bounded(paper: Paper, claim: Claim) -> Outcome:
    bound = identical([paper.analysis.population_bound.formula], [paper.formula(claim.value)])
    positivity = paper.analysis.positivity
    return replace(bound, holds=bool(bound.holds and positivity.holds), evidence=positivity.reason)


@checks.of("S2")
def _disease_free_point(paper: Paper, claim: Claim) -> Outcome:
    return at_rest(paper, paper.point("E0"))


@checks.of("S3")
def _r0_formula(paper: Paper, claim: Claim) -> Outcome:
    r0 = paper.analysis.R0
    outcome = identical([r0.formula], [paper.formula(claim.value)])
    return outcome.noting(f"For the base set its status is {r0.status}.")


@checks.of("S4")
def _inverse_entry(paper: Paper, claim: Claim) -> Outcome:
    entry = sympy.factor(sympy.Matrix(paper.analysis.R0.V).inv()[1, 0])
    return identical([entry], [paper.formula(claim.value)])


@checks.of("S5")
def _endemic_point(paper: Paper, claim: Claim) -> Outcome:
    gaps, counts = [], []
    for analysis in _above_one(paper).values():
        counts.append(len(_endemic(analysis)))
        for point in _endemic(analysis):
            values = {**analysis.values, **point.state}
            sides = [claim.given["quadratic"], *((s, claim.given[s]) for s in "SER")]
            gaps += [paper.number(a, values) / paper.number(b, values) - 1 for a, b in sides]
    worst = np.abs(gaps).max(initial=0)
    return Outcome(
        set(counts) == {1} and worst < 1e-9,
        f"one endemic point in {counts.count(1)} of the {len(counts)} sets of Tables 4 and 5 with "
        f"R0 > 1; the formulas hold there to {worst:.1g}",
        "1e-09 relative",
    )


@checks.of("S6")
def _jacobian(paper: Paper, claim: Claim) -> Outcome:
    jacobian = sympy.Matrix(paper.analysis.jacobian)
    # R feeds no other state, so the cubic is that of the first three.
    cubic = jacobian[:3, :3].charpoly().all_coeffs()[1:]
    return identical([*jacobian, *cubic], [paper.formula(text) for text in claim.value])


@checks.of("S7")
def _local_threshold(paper: Paper, claim: Claim) -> Outcome:
    values = {"Vp": 0.4, "A": 4e5}
    at = {**values, **paper.point("E0", values)}
    matrix = [
        [paper.number(e, at) for e in row] for row in sympy.Matrix(paper.analysis.jacobian).tolist()
    ]
    r0 = epifit.analyze(paper.model, values=values).R0.value
    return threshold_at_one(paper, "A", {"Vp": 0}).noting(
        f"With Vp = 0.4 and A = 400000, R0 is {r0:.4g} and the top eigenvalue at E0 is "
        f"{np.linalg.eigvals(matrix).real.max():.3g}."
    )


def _all_are(stability: str, analyses: list[Analysis], sets: str) -> Outcome:
    found = [point.stability for analysis in analyses for point in _endemic(analysis)]
    return Outcome(
        set(found) == {stability},
        f"stable in {found.count('stable')} of {len(found)} {sets}",
        "the sign of the top eigenvalue",
    )


@checks.of("S8")
def _stable_above_one(paper: Paper, claim: Claim) -> Outcome:
    return _all_are("stable", list(_above_one(paper).values()), "published sets with R0 > 1")


@checks.of("S9")
def _unstable_below_one(paper: Paper, claim: Claim) -> Outcome:
    analyses = [epifit.analyze(paper.model, preset=preset) for preset in _SCENARIOS]
    below = [analysis for analysis in analyses if (analysis.R0.value or 0) < 1]
    return _all_are("unstable", below, "published sets with R0 < 1 and an endemic point")


@checks.of("S10")
def _extinction_below_one(paper: Paper, claim: Claim) -> Outcome:
    infected, r0 = _settled(paper)["I"], paper.analysis.R0.value
    text = f"I tends to {shown(infected)} for the base set, with R0 = {r0:.3g}"
    return Outcome(infected < 1e-9, text, f"I under 1e-09 at t = {_LONG}")


@checks.of("S11")
def _search_for_a_counterexample(paper: Paper, claim: Claim) -> Outcome:
    generator = np.random.default_rng(0)
    reached: list[bool] = []
    for preset, analysis in _above_one(paper).items():
        target = _endemic(analysis)[0].state
        starts = {s: size * 10 ** generator.uniform(-4, 0.5, 8) for s, size in target.items()}
        ends = epifit.simulate_batch(paper.model, [_LONG], preset=preset, values=starts).values
        reached += [np.allclose(end[:, 0], list(target.values()), rtol=1e-5) for end in ends]
    text = f"{sum(reached)} of {len(reached)} random starts reach it"
    return Outcome(None if all(reached) else False, text, f"1e-05 relative at t = {_LONG}")


@checks.of("S12", "S15", "S19", "S20")
def _r0_value(paper: Paper, claim: Claim) -> Outcome:
    analysis = epifit.analyze(paper.model, preset=claim.given["preset"])
    last_digit = 10.0 ** int(Decimal(repr(claim.value)).as_tuple().exponent)
    outcome = close(analysis.R0.value or np.nan, claim.value, absolute=last_digit)
    if suspect := claim.given.get("suspect"):
        return outcome.noting(f"{suspect} is {paper.number(suspect, analysis.values):.7g}.")
    needed = analysis.values["A"] * claim.value / analysis.R0.value
    return outcome.noting(f"It would need A = {needed:.5g}.")


@checks.of("S13")
def _looks_disease_free(paper: Paper, claim: Claim) -> Outcome:
    end = _settled(paper)
    return Outcome(end["E"] + end["I"] < 1e-3 * end["S"], shown(end), "E + I under 0.1% of S")


@checks.of("S16")
def _dies_out(paper: Paper, claim: Claim) -> Outcome:
    point = epifit.analyze(paper.model, preset="fig3a").equilibria[0]
    return Outcome(
        point.kind == "disease-free" and _settled(paper, preset="fig3a")["I"] < 1e-9,
        f"{point.kind} and {point.stability}, with top eigenvalue {point.eigenvalues[0].real:.7g}",
        f"I under 1e-09 at t = {_LONG}",
    )


@checks.of("S17", "S18")
def _rises_with(paper: Paper, claim: Claim) -> Outcome:
    state, parameter, levels = (claim.given[key] for key in ("state", "parameter", "levels"))
    sizes = epifit.sweep(paper.model, parameter, levels, [_LONG]).trajectories[state][:, 0]
    text = f"{state} settles at {shown(sizes, 6)} for {parameter} = {shown(levels)}"
    return Outcome(direction(sizes) == "up", text, "strict order")


@checks.of("S21")
def _r0_falls(paper: Paper, claim: Claim) -> Outcome:
    levels = [0, 0.03, 0.3, 0.6, 1]
    r0 = epifit.sweep(paper.model, "Vf", levels, [0]).R0
    text = f"{shown(r0, 4)} for Vf = {shown(levels)}"
    return Outcome(direction(r0) == "down", text, "strict order")


def _figure_five(paper: Paper, state: str) -> tuple[float, float, str]:
    a, b = (_settled(paper, preset=preset)[state] for preset in ("fig5a", "fig5b"))
    return a, b, f"{state} settles at {b:.7g} in 5b and {a:.7g} in 5a"


@checks.of("S22")
def _more_recovered(paper: Paper, claim: Claim) -> Outcome:
    a, b, text = _figure_five(paper, "R")
    return Outcome(b > 2 * a, text, "at least double")


@checks.of("S23")
def _fewer_exposed(paper: Paper, claim: Claim) -> Outcome:
    a, b, text = _figure_five(paper, "E")
    return Outcome(b < a, text, "strict order")


def _by_total(paper: Paper, claim: Claim, rank: int) -> Outcome:
    totals = {region: np.sum(list(d.values())) for region, d in paper.tables["doses"].items()}
    region = sorted(totals, key=totals.__getitem__)[rank]
    return Outcome(region == claim.value, region, "exact", f"Table 3 sums to {shown(totals)}.")


@checks.of("S24")
def _most_doses(paper: Paper, claim: Claim) -> Outcome:
    return _by_total(paper, claim, -1)


@checks.of("S25")
def _fewest_doses(paper: Paper, claim: Claim) -> Outcome:
    return _by_total(paper, claim, 0)


@checks.of("S26")
def _full_doses_jump(paper: Paper, claim: Claim) -> Outcome:
    rises = {region: d["full"][1] / d["full"][0] for region, d in paper.tables["doses"].items()}
    return Outcome(min(rises.values()) > 2, f"factors: {shown(rises, 3)}", "at least double")


@checks.of("S27")
def _national_counts(paper: Paper, claim: Claim) -> Outcome:
    total, first, second, *percentages = claim.value
    counts, shares = np.array([first, second]), np.array(percentages) / 100
    one_population = (counts / (shares + 0.0005)).max() <= (counts / (shares - 0.0005)).min()
    left = total - first - second
    return Outcome(
        bool(one_population) and 0 <= left < 0.01 * total,
        f"first and second sum to {first + second}, leaving {left}; the shares imply populations "
        f"of {shown(counts / shares, 4)}",
        "under 1% left over; one population within the rounding of the shares",
    )


@checks.of("S28")
def _best_reading(paper: Paper, claim: Claim) -> Outcome:
    best = min(map(misfit_factor, compared_readings().values()))
    return Outcome(None, f"the best of our readings is off by a typical factor of {best:.3g}")


def draw(page: Page, paper: Paper) -> None:
    _draw_scenarios(page, paper)
    page.heading("Table 3: doses given in 2021", 3)
    page.table(published_doses().reset_index())
    page.heading("Tables 4 and 5: the published sets, and their equilibria", 3)
    sets = _fitted_sets(paper)
    page.table(pd.DataFrame({"set": name, **a.values} for name, a in sets.items()).map(shown))
    rows = [
        {"set": name, "formal R0": analysis.R0.value, **point.state, "stability": point.stability}
        | {"eigenvalues": shown(np.real(point.eigenvalues), 4)}
        for name, analysis in sets.items()
        for point in analysis.equilibria
    ]
    page.table(pd.DataFrame(rows), digits=4)
    _draw_readings(page)


def _draw_scenarios(page: Page, paper: Paper) -> None:
    times = np.linspace(0, 8, 161)
    figure, axes = panels(4, columns=2, height=2.4)
    for panel, (preset, title) in zip(axes, _SCENARIOS.items(), strict=True):
        panel.plot(paper.solve(times, preset=preset), label=paper.model.states)
        label(panel, title)
    legend(axes[0])
    page.figure(
        figure, f"The scenarios. The paper gives no start, so ours is {shown(paper.start)}."
    )
    figure, axes = panels(3, columns=3)
    for panel, claim in zip(axes, (paper.claims["S17"], paper.claims["S18"]), strict=False):
        sweep = epifit.sweep(paper.model, claim.given["parameter"], claim.given["levels"], times)
        draw_sweep(panel, sweep, claim.given["state"], claim.where)
        panel.set_ylim(0, 1.35 * panel.get_ylim()[1])
        legend(panel, loc="upper center", ncols=2, columnspacing=0.8, handlelength=1.2)
    runs = {_SCENARIOS[p]: paper.solve(2 * times, preset=p)["I"] for p in ("base", "fig3a")}
    draw_columns(axes[2], pd.DataFrame(runs), "I on a log scale")
    axes[2].set_yscale("log")
    page.figure(
        figure,
        "The sweeps, and what Figs 2a and 3a hide. Both have R0 below 1, but infection ends only "
        "in 3a, where Vp = 0. In 2a, R0 is formal and I settles above zero.",
    )


def _draw_readings(page: Page) -> None:
    page.heading("Fig. 7: do those sets give the doses?", 3)
    page.paragraph(
        "The paper does not say which quantity it plots against the doses, so we tried several, "
        "from an empty population and with one time unit a month. Each cell is the model divided "
        "by Table 3, for June and for December. The factor is the typical miss: 1 would be a "
        "perfect fit. The last reading's time scale was chosen to fit."
    )
    columns = {
        name: {"factor": shown(misfit_factor(ratios), 3)}
        | {preset_name(*key): shown(row, 3) for key, row in ratios.iterrows()}
        for name, ratios in compared_readings().items()
    }
    page.table(pd.DataFrame(columns).rename_axis("set").reset_index())
    figure, axes = panels(8, columns=4, height=2.2)
    for panel, ((dose, region), halves) in zip(axes, published_doses().iterrows(), strict=True):
        panel.stairs(halves / 6e6, [0.5, 6.5, 12.5], baseline=None, color=GREY, label="Table 3")
        for month in (1, 0.3):
            monthly = exposed(published_model(dose, region), dose, month)
            panel.plot(range(1, 13), monthly / 1e6, label=f"E, with a month = {month}")
        label(panel, f"{region}, {dose}", "month of 2021")
        panel.set(xticks=[1, 6, 12], ylim=(0, None))
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    page.figure(
        figure,
        "Millions of doses a month, averaged over each half-year, against E with 1 and with 0.3 "
        "time units a month.",
    )
