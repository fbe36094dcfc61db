"""HAM, HPM and Laplace-Adomian against their definitions, worked out separately with sympy."""

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import epifit
from epifit import EpifitWarning

t, p, x = sympy.symbols("t p x")
EXPONENTIAL = {"solver": "ham", "operator": "d/dt+k"}


def by_definition(slope, start, order, *, loss=0, source=0, hbar=-1):
    """Liao's deformation equations for one state; with a source, Adomian's recursion."""
    terms = [start * sympy.exp(-loss * t) + source * t]
    for m in range(1, order + 1):
        u = sum(term * p**n for n, term in enumerate(terms))
        residual = (u.diff(t) - slope.subs(x, u)).diff(p, m - 1).subs(p, 0) / sympy.factorial(m - 1)
        integrand = sympy.expand(residual * sympy.exp(loss * t))
        change = sympy.integrate(integrand, (t, 0, t)) * sympy.exp(-loss * t)
        terms.append(sympy.expand((terms[-1] if m > 1 else 0) + hbar * change))
    return sympy.lambdify(t, sum(terms))


@pytest.mark.filterwarnings("ignore::epifit.EpifitWarning")
@pytest.mark.parametrize(
    ("settings", "definition"),
    [
        ({"solver": "hpm"}, {}),
        ({"solver": "ham", "hbar": -0.75}, {"hbar": sympy.Rational(-3, 4)}),
        ({"solver": "ladm"}, {"source": 2}),
        ({**EXPONENTIAL, "hbar": -1.25}, {"loss": 3, "hbar": sympy.Rational(-5, 4)}),
    ],
)
def test_each_method_sums_the_terms_of_its_definition(settings, definition):
    model = epifit.Model({"x": 1}, [{"to": "x", "rate": "2"}, {"from": "x", "rate": "3*x + x^2/2"}])
    expected = by_definition(2 - 3 * x - x**2 / 2, 1, 3, **definition)
    times = np.array([0.1, 0.7, 4])
    result = epifit.simulate(model, times, order=3, **settings)
    assert result["x"].to_numpy() == pytest.approx(expected(times), rel=1e-11)


@pytest.mark.filterwarnings("ignore::epifit.EpifitWarning")
def test_adomian_terms_of_a_non_polynomial_rate_are_not_truncated():
    model = epifit.Model({"x": 1}, [{"to": "x", "rate": "2 + 1/x"}])
    times = np.array([0.1, 30])
    result = epifit.simulate(model, times, solver="ladm", order=1)
    exact_sum = 1 + 2 * times + np.log(1 + 2 * times) / 2
    assert result["x"].to_numpy() == pytest.approx(exact_sum, rel=1e-11)


def test_hpm_and_ladm_give_their_different_reference_sums():
    def exposed(solver, order):
        return epifit.simulate("seqir", [5], solver=solver, order=order)["E"][0]

    assert exposed("hpm", 3) == pytest.approx(1750.007727, abs=1e-6)
    assert exposed("ladm", 3) == pytest.approx(1784.474741, abs=1e-6)
    assert exposed("ladm", 4) == pytest.approx(1790.786256, abs=1e-6)


@pytest.mark.parametrize("settings", [{"solver": "hpm"}, {"solver": "ladm"}, EXPONENTIAL])
def test_high_orders_reach_seqir_with_unequal_quarantine_rates(settings):
    values = {"gamma": 0.03, "tau": 0.004}
    truth = epifit.simulate("seqir", [2], values=values, solver="lsoda", tolerance=1e-13)
    series = epifit.simulate("seqir", [2], values=values, order=20, **settings)
    assert series.to_numpy() == pytest.approx(truth.to_numpy(), rel=1e-10)


@given(rate=st.sampled_from([0, 1e-14, 0.3, 5]), gap=st.sampled_from([0, 1e-15, 1e-12, 1e-8, 1e-3]))
def test_the_exponential_operator_is_exact_where_rates_coincide_or_vanish(rate, gap):
    flows = [
        {"from": "A", "rate": "k * A"},
        {"to": "B", "rate": "A"},
        {"from": "B", "rate": "l * B"},
    ]
    model = epifit.Model({"A": 1, "B": 0}, flows, {"k": rate, "l": rate + gap})
    series = epifit.series_solution(model, "ham", 1, operator="d/dt+k")
    exact = 3 * np.exp(-3 * rate) * (-np.expm1(-3 * gap) / (3 * gap) if gap else 1)
    assert series.evaluate([3])["B"][0] == pytest.approx(exact, rel=1e-12, abs=0)
    assert float(series.to_sympy()["B"].subs(t, 3).evalf(30)) == pytest.approx(exact, rel=1e-12)


def test_first_order_ham_matches_the_sevir_reference():
    result = epifit.simulate("sevir", [1, 5, 20], order=1, **EXPONENTIAL).iloc[-1]
    reference = [20, 2.603274675, 316.9243616, 1.462931931e-09, 0.02453043515, 2.580845958]
    assert result.tolist() == pytest.approx(reference, rel=1e-9, abs=0)


@pytest.mark.filterwarnings("error::epifit.EpifitWarning")
@pytest.mark.parametrize("solver", ["ham", "hpm", "ladm"])
def test_one_series_warns_past_its_radius_and_stages_do_not(solver):
    epifit.simulate("sirc", [1], solver=solver)
    with pytest.warns(EpifitWarning, match=r"t = 2\.2, past its estimated radius of convergence"):
        epifit.simulate("sirc", [2.2], solver=solver, outputs=["I"])
    staged = epifit.simulate("sirc", [50], solver=solver, dt=0.25)
    assert staged["I"][0] == pytest.approx(0.218141678, rel=1e-6)


def test_an_hbar_that_cannot_converge_is_reported():
    with pytest.warns(EpifitWarning, match="cannot converge"):
        epifit.simulate("sirc", [0.01], solver="ham", hbar=0.2, outputs=["I"])
