"""The parser of rates."""

import math
import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epifit
from epifit.model.expression import FUNCTIONS, call, number, symbol
from epifit.model.parser import parse

VALUES = {"a": 1.5, "b": 0.25, "lambda": 3.0, "E": 7.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 + 3 * 4", 14),
        ("2 - 3 - 4", -5),
        ("24 / 4 / 2 * 3", 9),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1 * 3", 1.5),
        ("a / -b", -6),
        ("1.e1 + .5E-1", 10.05),
        ("lambda * E", 21),
        ("sqrt(b) + log(exp(a)) + sin(0) + cos(0)", 3),
        ("9^9^9", math.inf),
    ],
)
def test_arithmetic_has_its_usual_meaning(text, value):
    assert parse(text).evaluate(VALUES) == pytest.approx(value)


_trees = st.recursive(
    st.sampled_from([*map(symbol, VALUES), *map(number, (2, -3, 0.5, 1e-7))]),
    lambda inner: (
        st.builds(call, st.sampled_from(["add", "mul", "div", "pow"]), inner, inner)
        | st.builds(call, st.sampled_from(["neg", "neg", *FUNCTIONS]), inner)
    ),
    max_leaves=10,
)


@settings(max_examples=200)
@given(_trees)
def test_an_expression_prints_as_text_with_the_same_value(tree):
    np.testing.assert_array_equal(parse(str(tree)).evaluate(VALUES), tree.evaluate(VALUES))


_tokens = [*"+-*/^()((,.$\0²", "**", "y", "y", "k", "t", "0", "2", "1e308", "log(", "sqrt(", "exp("]


@settings(max_examples=400)
@given(
    st.text(max_size=20)
    | st.lists(st.sampled_from(_tokens), max_size=7).map("".join)
    | _trees.map(str)
)
def test_any_text_as_a_rate_is_solved_or_refused(text):
    with suppress(epifit.InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", epifit.EpifitWarning)
        model = epifit.Model(
            {"a": 1, "y": 0},
            [{"to": "a", "rate": text}],
            {"k": 0} | dict.fromkeys(("b", "lambda", "E"), 2),
        )
        assert np.isfinite(epifit.simulate(model, [0.1]).to_numpy()).all()


@pytest.mark.parametrize(
    "text",
    [
        "(" * 5000 + "a" + ")" * 5000,
        "-" * 5000 + "a",
        "a^" * 5000 + "a",
        "a/" * 5000 + "a",
        "a+" * 50_000 + "a",
        "1e999",
        "a.real",
        "a[0]",
        "open('x', 'w')",
        "a if b else E",
        "",
    ],
    ids=lambda text: text[:12],
)
def test_python_and_text_past_the_limits_are_refused_in_few_words(text):
    with pytest.raises(epifit.InputError) as refusal:
        parse(text)
    assert len(str(refusal.value)) < 250
