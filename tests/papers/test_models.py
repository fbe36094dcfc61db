"""The papers' models against values computed without epifit.

Trajectories are from scipy's DOP853 at rtol 1e-13, and from Radau for the stiff Delhi set.
"""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epifit

# Each row: t, then the states.
TRAJECTORIES = {
    ("seir_vax", "base"): [
        [1, 16760.84334, 73.90512715, 3.4716455, 321.0893787],
        [5, 16679.77499, 6.092907481, 0.1072162626, 502.5037696],
        [20, 16681.26776, 1.793714911, 0.0119898744, 506.0052001],
    ],
    ("seir_vax", "t4-delhi"): [
        [1, 14118.78785, 2352505.874, 15616.12408, 23326.9021],
        [6, 3543.37099, 4218084.414, 61310.70687, 18727.64237],
        [12, 3141.661224, 4619610.406, 69149.38249, 22009.32273],
    ],
    ("seir_vax", "trivandrum"): [
        [0.1, 1573778.754, 56450.7071, 3959.952315, 25020.11819],
        [1, 509855.4003, 560273.3046, 190365.9709, 216477.0153],
        [2, 20583.81743, 399221.1044, 368514.5445, 475983.8523],
        [5.5, 26092.35724, 24873.63765, 44469.69696, 693047.2108],
        [20, 48933.81442, 16637.99302, 13976.16953, 210918.1854],
        [55, 48930.67996, 16630.6406, 13968.3551, 140297.0728],
    ],
    ("sevir", "published"): [
        [1, 126.4874992, 192.2622748, 0.4936606113, 0.9095824246, 2.118192678],
        [2, 74.07209335, 246.0857665, 0.1760018688, 0.7520909913, 2.419945113],
        [5, 16.3232844, 308.0609745, 0.008001992794, 0.42512699, 2.579387346],
        [10, 3.476727543, 327.9509201, 4.648821081e-05, 0.1642788243, 2.586255396],
        [20, 2.603274675, 342.9043683, 1.573107323e-09, 0.0245304491, 2.584692559],
    ],
    ("sirc", "published"): [
        [0.5, 0.2440251222, 0.6346144609, 0.115637794, 0.3881216156],
        [1, 0.1921893983, 0.6990801535, 0.2336117864, 0.2406911358],
        [2, 0.1335608231, 0.6602304261, 0.433053009, 0.1072638263],
        [5, 0.1377634505, 0.3712732302, 0.6587036793, 0.08731090066],
        [10, 0.2137661387, 0.2385665198, 0.5846841312, 0.1256110742],
        [50, 0.2542917293, 0.218141678, 0.4302738539, 0.1017363374],
    ],
    ("seqir", "published"): [
        [1, 607.1054124, 1928.854512, 2252.70219, 2132.194409, 421.623991, 152.7074647],
        [2, 700.6891138, 1872.487888, 2206.394246, 2258.204089, 426.865893, 150.4568687],
        [5, 918.2358346, 1781.260336, 2073.212133, 2609.601096, 441.0382011, 143.9477395],
        [10, 1126.256918, 1790.29471, 1869.232424, 3147.931265, 462.3861666, 133.8621919],
        [100, 1023.285675, 2296.976082, 309.1783657, 10385.98091, 817.1054479, 52.84522268],
    ],
}


def worst_error(model, preset):
    """As a share of each state's largest reference value."""
    reference = np.array(TRAJECTORIES[model, preset])
    solved = epifit.simulate(model, reference[:, 0], preset=preset).to_numpy()
    return (np.abs(solved - reference) / reference.max(axis=0)).max()


@pytest.mark.parametrize(("model", "preset"), TRAJECTORIES)
def test_the_default_solver_matches_the_reference_trajectory(model, preset):
    assert worst_error(model, preset) < 1e-6


@pytest.mark.parametrize(
    ("model", "values", "r0", "status"),
    [
        ("sirc", {}, 2.888888889, "threshold"),
        ("seqir", {}, 18.09614966, "threshold"),
        ("sevir", {}, None, "undefined"),
        ("seir_vax", {}, 0.4474800763, "formal"),
        ("seir_vax", {"Vp": 0}, 0.8304270572, "threshold"),
        ("seir_vax", {"Vp": 0, "Vf": 0}, 1.7113766, "threshold"),
    ],
)
def test_the_papers_models_give_all_three_kinds_of_r0(model, values, r0, status):
    found = json.loads(json.dumps(epifit.analyze(model, values=values).to_dict()))["R0"]
    assert (found["value"], found["status"]) == (r0 and pytest.approx(r0, rel=1e-7), status)


@settings(max_examples=8)
@given(power=st.floats(-12, 0.5), recruits=st.floats(1e3, 1e6))
def test_any_first_doses_make_r0_formal_and_infection_lasting(power, recruits):
    analysis = epifit.analyze("seir_vax", values={"Vp": 10**power, "A": recruits})
    assert analysis.R0.status == "formal"
    assert [(point.kind, point.stability) for point in analysis.equilibria] == [
        ("endemic", "stable")
    ]
    text = " ".join(str(analysis).split())
    assert "There is no disease-free equilibrium" in text
    assert "does not mean infection ends" in text
    assert "fades" not in text


def test_an_outbreak_from_a_start_above_the_equilibrium_is_pointed_out():
    assert "one case causes 12.11 others" in epifit.analyze("seir_vax", values={"Vp": 0}).R0.reason
    assert "one case causes" not in epifit.analyze("seir_vax", preset="fig3a").R0.reason


def test_seqir_says_that_its_disease_free_point_holds_cases():
    assert "People still reach Q, IA, IS, R" in epifit.analyze("seqir").notes[0]
    assert not epifit.analyze("sirc").notes
