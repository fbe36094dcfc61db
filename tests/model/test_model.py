"""Models, their limits and the registry."""

import numpy as np
import pytest

import epifit
from epifit.model import registry

DECAY = [{"from": "x", "rate": "k * x"}]


def test_definitions_and_initial_values_may_come_in_any_order():
    parameters = {"k": "2 * half", "half": "1 / days", "days": 8, "N": 10}
    model = epifit.Model({"x": "N - y", "y": "N / 5"}, DECAY, parameters)
    assert epifit.simulate(model, [4])["x"][0] == pytest.approx(8 / np.e)


def test_changing_values_makes_a_copy_and_moves_what_depends_on_them():
    shipped = epifit.load_model("sir")
    changed = shipped.with_values({"I": 10, "N": 500})
    assert list(epifit.simulate(changed, [0]).iloc[0]) == [0, 490, 10, 0]
    assert list(epifit.simulate(shipped, [0]).iloc[0]) == [0, 999, 1, 0]


def test_definitions_that_double_at_each_level_are_refused_not_written_out():
    doubling = {f"p{i}": f"p{i + 1} + p{i + 1}" for i in range(200)}
    with pytest.raises(epifit.InputError, match="Simplify"):
        epifit.Model({"x": 1}, DECAY, doubling | {"p200": 1, "k": "p0"})


@pytest.mark.parametrize(
    ("states", "flows", "parameters", "message"),
    [
        ({f"x{i}": 0 for i in range(501)}, DECAY, {}, "at most 500"),
        ({"x": 1}, DECAY * 5001, {}, "at most 5000"),
        ({"x": 1}, DECAY, {f"p{i}": 1 for i in range(5001)}, "at most 5000"),
        ({"x": 1, "t": 0}, DECAY, {"k": 1}, "t means time"),
        ({"x": 1, "a b": 0}, DECAY, {"k": 1}, "cannot be used in a rate"),
        ({"x": "t"}, DECAY, {"k": 1}, "cannot use t"),
        ({"x": "y", "y": "x"}, DECAY, {"k": 1}, "circular"),
        ({"x": 1}, [{"rate": "1"}], {}, "different states"),
        ({"x": 1}, [DECAY[0] | {"name": "k"}], {"k": 1}, "is taken"),
        ({"x": 1}, DECAY, {"k": True}, "Write a number"),
        ({"x": 1}, DECAY, {"k": float("nan")}, "finite"),
    ],
)
def test_a_model_that_makes_no_sense_or_is_too_large_is_refused(states, flows, parameters, message):
    with pytest.raises(epifit.InputError, match=message):
        epifit.Model(states, flows, parameters)


def test_users_add_models_but_cannot_replace_shipped_ones(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    monkeypatch.setenv("EPIFIT_MODEL_PATH", str(tmp_path))
    for name in ("mine", "sir"):
        (tmp_path / f"{name}.toml").write_text('[model]\nname = "seir"\n[parameters]\nN = 5')
    epifit.register_model(epifit.Model({"x": 1}, DECAY, {"k": 1}, name="decay"))
    assert {"mine", "decay"} <= set(epifit.list_models())
    assert epifit.load_model("mine").parameters["N"] == 5
    assert epifit.load_model("sir").states == ("S", "I", "R")
    with pytest.raises(epifit.InputError, match="shipped"):
        epifit.register_model(epifit.Model({"x": 1}, DECAY, {"k": 1}, name="sir"))


def test_a_model_file_that_names_itself_is_refused(tmp_path):
    (tmp_path / "loop.toml").write_text('[model]\nname = "loop.toml"')
    with pytest.raises(epifit.InputError, match="based on itself"):
        epifit.load_model(tmp_path / "loop.toml")


def test_a_pace_runs_the_same_model_on_another_clock(tmp_path):
    (tmp_path / "weeks.toml").write_text('[model]\nname = "sir"\npace = 7')
    weekly, daily = epifit.simulate(tmp_path / "weeks.toml", [3]), epifit.simulate("sir", [21])
    np.testing.assert_allclose(weekly.iloc[0, 1:], daily.iloc[0, 1:], rtol=1e-7)
