import numpy as np
import pytest

import epifit
from epifit import InputError, stage_slopes


def test_the_largest_euler_rk4_gaps_match_the_trivandrum_reference():
    solvers = [{"method": method, "dt": 0.1} for method in ("euler", "rk4")]
    table = epifit.compare_solvers("seir_vax", np.arange(55) / 10, *solvers)
    gaps = table["difference"].abs().groupby(table["state"], sort=False).max()
    assert gaps.tolist() == pytest.approx([70931.118, 45597.131, 27275.779, 13547.489], abs=1e-3)
    assert table["difference"].equals(table["first"] - table["second"])


def test_a_bad_solver_is_named_by_its_place():
    with pytest.raises(InputError, match="second: unknown key 'step'"):
        epifit.compare_solvers("sirc", [1], "auto", {"method": "rk4", "step": 0.1})


def test_stage_slopes_match_the_reference_and_rebuild_each_step():
    slopes = stage_slopes("seir_vax", dt=0.1, steps=3)
    first = [16386.5675, 35994.25815, 33724.31018, 53078.19137]
    assert slopes.loc[1, "I"].tolist() == pytest.approx(first, rel=1e-9)
    assert slopes.loc[3, "t"].tolist() == pytest.approx([0.2, 0.25, 0.25, 0.3])
    path = epifit.simulate("seir_vax", [0, 0.1, 0.2, 0.3], solver="rk4", dt=0.1)
    steps = slopes["E"].unstack().to_numpy() @ [1, 2, 2, 1] * 0.1 / 6
    assert steps == pytest.approx(np.diff(path["E"]), rel=1e-12)
    assert stage_slopes("seir_vax", "euler", dt=0.1)["I"].tolist() == pytest.approx(first[:1])
