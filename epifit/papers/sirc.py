"""Geethamalini, Sangeetha and Venkataraman (2024): sixth-order HAM for `sirc`."""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import sympy

import epifit
from epifit.papers.checks import Checks, Outcome, close, close_in_full, identical, shown
from epifit.papers.drawing import draw_columns, label, legend, side_by_side
from epifit.papers.published import CLOCK, Claim, Paper
from epifit.report.page import Page
from epifit.report.style import GREY, RED, panels
from epifit.solvers.series_solution import SeriesSolution

checks = Checks()

_SIX_DIGITS = 1e-5
_FLAT = 0.05


def _series(paper: Paper, hbar: float | None = None, **values: float) -> SeriesSolution:
    return epifit.series_solution(
        paper.model, "ham", paper.tables["order"], hbar=hbar, values=values
    )


def _printed_hbars(paper: Paper) -> dict[str, float]:
    return dict(zip(paper.model.states, paper.claims["C8"].value, strict=True))


@functools.lru_cache(maxsize=1)
def _minima(paper: Paper) -> pd.DataFrame:
    return _series(paper).optimal_hbar()


def _best(paper: Paper) -> pd.DataFrame:
    return _minima(paper).query("best").set_index("equation").loc[list(paper.model.states)]


def _coefficients(series: SeriesSolution) -> pd.DataFrame:
    """Of h^k t^j, indexed by k and j."""
    polynomials = {
        state: sympy.Poly(formula, sympy.Symbol("hbar"), CLOCK).as_dict()
        for state, formula in series.to_sympy(symbolic=["hbar"]).items()
    }
    return pd.DataFrame(polynomials).astype(float).fillna(0.0)


def _both_tables(paper: Paper, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The published ``series`` or ``residuals``, and ours."""
    keys = ["k", "j"] if name == "series" else ["t"]
    printed = pd.DataFrame(paper.tables[name], columns=[*keys, *paper.model.states]).set_index(keys)
    if name == "series":
        return printed, _coefficients(_series(paper)).reindex(printed.index)
    residuals = {
        state: _series(paper, hbar).residuals(printed.index)[state].abs().to_numpy()
        for state, hbar in _printed_hbars(paper).items()
    }
    return printed, pd.DataFrame(residuals, printed.index)


def _largest_errors(paper: Paper, hbars: Mapping[str, float], end: float) -> list[float]:
    times = np.linspace(0, end, 501)
    truth = paper.solve(times)
    series = {"solver": "ham", "order": paper.tables["order"]}
    return [(paper.solve(times, hbar=h, **series) - truth)[s].abs().max() for s, h in hbars.items()]


@checks.of("C1")
def _recurrence(paper: Paper, claim: Claim) -> Outcome:
    """Runs the paper's deformation equations as written, which epifit's HAM never does."""
    p, h, t = sympy.symbols("p h t")
    ring = sympy.QQ[p, h, t]
    exact = {sympy.Symbol(k): sympy.Rational(repr(v)) for k, v in paper.model.parameters.items()}
    states = sympy.symbols(paper.model.states)
    rests = [sympy.Poly(paper.formula(text).xreplace(exact), *states) for text in claim.value]
    sums = [ring(sympy.Rational(repr(size))) for size in paper.start.values()]
    latest = [ring.zero] * len(sums)
    for m in range(1, paper.tables["order"] + 1):
        for i, rest in enumerate(rests):
            residual = sums[i].diff(ring(t))
            for powers, c in rest.terms():
                residual += ring(c) * sympy.prod(
                    u**n for u, n in zip(sums, powers, strict=True) if n
                )
            wanted = {
                (0, k + 1, j + 1): c / (j + 1) for (n, k, j), c in residual.terms() if n == m - 1
            }
            latest[i] = latest[i] + ring.ring(wanted)
        sums = [u + term * ring(p) ** m for u, term in zip(sums, latest, strict=True)]
    ours = _coefficients(_series(paper)).drop((0, 0))
    theirs = [dict(u.evaluate(ring(p), 1).terms()) for u in sums]
    direct = [[float(terms.get(key, 0)) for terms in theirs] for key in ours.index]
    return close(ours, direct, relative=1e-12)


@checks.of("C2", "C3", "C10", "C11")
def _table_entries(paper: Paper, claim: Claim) -> Outcome:
    printed, ours = (table.stack() for table in _both_tables(paper, claim.given["table"]))
    listing = paper.claims[claim.given["all_but"]] if "all_but" in claim.given else claim
    keys = [(*place, state) for state, *place in listing.given["entries"]]
    if listing is not claim:
        return close_in_full(ours.drop(keys), printed.drop(keys), relative=_SIX_DIGITS)
    outcome = close(ours[keys], printed[keys], relative=_SIX_DIGITS)
    return replace(outcome, published=shown(printed[keys]), computed=shown(ours[keys], 7))


@checks.of("C4")
def _constant(paper: Paper, claim: Claim) -> Outcome:
    printed, _ = _both_tables(paper, "series")
    shifted = _coefficients(_series(paper, R=claim.value)).reindex(printed.index)
    agree = np.isclose(printed, shifted, rtol=_SIX_DIGITS, atol=0)
    return close(_series(paper).coefficients()["R"][0], claim.value).noting(
        f"With R(0) = {claim.value}, {agree.sum()} of the {agree.size} coefficients would agree."
    )


@checks.of("C5", "C6")
def _residual_definitions(paper: Paper, claim: Claim) -> Outcome:
    rests = [sympy.expand(-paper.slopes[state]) for state in claim.given["states"]]
    outcome = identical(rests, [paper.formula(text) for text in claim.value])
    state = claim.given["states"][-1]
    slope = _series(paper).h_curves([_printed_hbars(paper)[state]])[state].item()
    first = slope + paper.number(claim.value[-1], paper.start)
    return outcome.noting(f"As printed, the residual of {state} at t = 0 is {first:.6g}.")


@checks.of("C7")
def _valid_ranges(paper: Paper, claim: Claim) -> Outcome:
    series = _series(paper)
    valid, (low, high) = series.valid_ranges(tolerance=_FLAT), np.transpose(claim.value)
    misses = [
        100 * (series.h_curves(ends)[s] / series.h_curves([-1])[s].item() - 1).abs().max()
        for s, ends in zip(paper.model.states, claim.value, strict=True)
    ]
    return Outcome(
        bool(np.all((valid["low"] <= low) & (high <= valid["high"]))),
        shown(valid.to_numpy(), 5),
        "each published range lies inside ours",
        f"At the published ends the slopes are off by {shown(misses, 2)} percent.",
    )


@checks.of("C8")
def _optimal_hbars(paper: Paper, claim: Claim) -> Outcome:
    counts = _minima(paper)["equation"].value_counts()[list(paper.model.states)]
    outcome = close(_best(paper)["hbar"].round(7), claim.value, absolute=1e-4)
    return outcome.noting(f"Each is the lowest of several local minima: {shown(counts)}.")


@checks.of("C9")
def _least_integrals(paper: Paper, claim: Claim) -> Outcome:
    least = _best(paper)["integral"]
    return replace(close(least, claim.value, relative=1e-3), computed=shown(least, 6))


@checks.of("C12")
def _accuracy(paper: Paper, claim: Claim) -> Outcome:
    near, far = (_largest_errors(paper, _printed_hbars(paper), end) for end in (1, 5))
    return Outcome(
        max(near) < 1e-3,
        f"largest errors {shown(near, 3)}",
        "0.001 absolute",
        f"The radius of convergence is about {_series(paper).radius:.2g}, and on [0, 5] the "
        f"errors reach {max(far):.3g}.",
    )


def draw(page: Page, paper: Paper) -> None:
    states, series, hbars = paper.model.states, _series(paper), np.linspace(-2, 0, 801)
    curves = {n: epifit.series_solution(paper.model, "ham", n).h_curves(hbars) for n in (5, 6)}
    figure, axes = panels(4, columns=4, height=2.5)
    for i, state in enumerate(states):
        axes[i].axvspan(*paper.claims["C7"].value[i], color=GREY, alpha=0.12)
        orders = pd.DataFrame({f"order {n}": curve[state] for n, curve in curves.items()})
        draw_columns(axes[i], orders, f"Fig. {i + 1}: {state}'(0)", "h")
    page.figure(figure, "The h-curves. The published valid ranges are shaded.")

    figure, axes = panels(4, columns=4, height=2.5)
    for panel, letter, (state, best) in zip(
        axes, "abcd", _printed_hbars(paper).items(), strict=True
    ):
        for name, hbar in {"-0.9": -0.9, "-1": -1, "-1.1": -1.1, "h*": best}.items():
            residuals = _series(paper, hbar).residuals(np.linspace(0, 1, 101))
            panel.plot(residuals["t"], residuals[state], label=name)
        label(panel, f"Fig. 5{letter}: {state}")
    legend(axes[0])
    page.figure(
        figure, "Each equation's residual for four values of h; h* is the published optimum."
    )

    figure, axes = panels(4, columns=4, height=2.5)
    integrals = series.squared_residuals(np.union1d(hbars[200:641], _minima(paper)["hbar"]))
    for i, (state, best) in enumerate(_printed_hbars(paper).items()):
        axes[i].semilogy(integrals[state])
        axes[i].plot(best, paper.claims["C9"].value[i], "o", color=RED, fillstyle="none")
        label(axes[i], f"Fig. {i + 6}: {state}", "h")
    page.figure(
        figure, "The squared-residual integrals over [0, 1]. Circles mark Table 3's minima."
    )

    page.heading("Tables 2 and 3: valid and optimal h", 3)
    others = _minima(paper).query("not best").groupby("equation")["hbar"].agg(shown, digits=5)
    columns = {
        "equation": states,
        "valid h": [shown(ends) for ends in paper.claims["C7"].value],
        "ours (5%)": [shown(ends, 3) for ends in series.valid_ranges(tolerance=_FLAT).to_numpy()],
        "h*": map(shown, paper.claims["C8"].value),
        "our h*": _best(paper)["hbar"].to_numpy(),
        "minimum": paper.claims["C9"].value,
        "our minimum": _best(paper)["integral"].to_numpy(),
        "other local minima": others.reindex(states).to_numpy(),
    }
    page.table(pd.DataFrame({name: list(column) for name, column in columns.items()}), digits=6)
    page.heading("Table 4: residuals, with ours in brackets where they differ", 3)
    side_by_side(page, *_both_tables(paper, "residuals"), relative=_SIX_DIGITS, digits=6)
    page.heading("Equations 15-18: coefficients of h^k t^j, with ours where they differ", 3)
    side_by_side(page, *_both_tables(paper, "series"), relative=_SIX_DIGITS, digits=6)
