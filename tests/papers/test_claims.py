"""The verdicts and numbers of `reproduce`, against a recomputation made without epifit."""

import dataclasses
import html
import re
import socket

import pandas as pd
import pytest

import epifit
from epifit.papers.dose_readings import compared_readings, misfit_factor
from epifit.papers.published import load_paper
from epifit.papers.reproduce import SECTIONS

pytestmark = pytest.mark.filterwarnings("ignore::epifit.EpifitWarning")

VERDICTS = {
    "reproduces": "S1 S5 S6 S8 S16 S17 S18 S21 S22 S25 S26 T1 T2 T3 T5 T9 T13 T14 "
    "V1 V2 V3 V6 V7 V8 V9 V10 C1 C5 Q1 Q14 Q19 Q20 Q22",
    "reproduces under a stated reading": "S3 S7 S13 S27 T6 T7 T10 T11 T12 T15 V4 V11 "
    "C2 C7 C8 C9 C10 C12 Q7 Q9 Q10 Q13 Q15 Q16 Q17 Q21",
    "does not reproduce": "S2 S4 S9 S10 S12 S15 S19 S20 S23 S24 T4 T8 T16 V5 V12 C3 C4 C6 C11 "
    "Q2 Q3 Q4 Q5 Q6 Q8 Q11 Q12 Q18 Q23 Q24 Q25 Q26",
    "cannot be checked": "S11 S14 S28 S29 T17 T18 T19 V13 V14 V15 C13",
}
# Numbers that a claim's computed value and evidence must hold, in this order, to their last digit.
RECOMPUTED = {
    "S2": "1.668139",
    "S7": "1.134 -0.124",
    "S10": "0.01198926345",
    "S12": "0.0671085929 4027.8",
    "S13": "16681.26779 1.79368487 0.01198926345 506.0052047",
    "S15": "0.06915102833 0.09599825",
    "S16": "-0.7893459",
    "S17": "1613.21 2934.14 4038.39 4976.87",
    "S18": "4000.23 6490.1 8641.62",
    "S19": "0.05751923215",
    "S20": "0.03620453521",
    "S22": "5429.311 718.7806",
    "S23": "2792.789 2264.275",
    "S24": "131007012 103772272",
    "S25": "26243475",
    "S26": "11.5 7.09 6.36 4.96",
    "S27": "1665700396 12871756 1.34e9 1.34e9",
    "S28": "1.68",
    "T1": "1679754",
    "T2": "1573654.905 57575.08519 2119.65675 25735.69903",
    "T3": "-883340.9512 407780.8519 16386.5675 252486.9903 -872228.8237 386176.1872 35994.25815 "
    "244718.9627 -888406.2328 403435.368 33724.31018 245741.1357 -887380.0347 391485.1692 "
    "53078.19137 238530.9574",
    "T4": "407780.8519",
    "T5": "1573789.148 56438.48553 3962.698259 25019.30241",
    "T6": "21 378960.4268",
    "T7": "20 370729.9221",
    "T8": "42 96.8",
    "T9": "70931.118 45597.131 27275.779 13547.489",
    "T10": "10 9 12 18",
    "T11": "5 6 7 8 9 10 11 12 13 14 16 17 18",
    "T12": "55 5.4 1.89",
    "T13": "0.994 3.99 70962 32.732",
    "T15": "25975.56 47425.87 4 13",
    "T16": "370741 370242 -2",
    "T17": "22",
    "V4": "0.000387 2.141e-07 0.001488",
    "V5": "0.07576 -1.0714 0.031 6.45e-04",
    "C3": "-3.285 1.75176 3.688259 2.950607 -0.09666002",
    "C4": "0 12 84",
    "C5": "-9.14248e-8",
    "C6": "-0.168",
    "C7": "4.7 0.41 0.41 1.6",
    "C8": "-0.8560926 -1.0557103 -0.9135487 -1.0411240",
    "C9": "8.38047e-08 9.7604e-08 2.79821e-09 9.29012e-09",
    "C10": "9.05773e-7 9.58597e-9 9.14248e-8 2.30479e-9 42 42",
    "C11": "8.58575e-08 1.26712e-05",
    "C12": "0.000136 0.000196 8.08e-05 4.68e-05 44.4",
    "Q2": "18867.9239623 18867.9245283",
    "Q3": "2 2296.460347",
    "Q4": "3.703704",
    "Q5": "18.09590569 18.09614966",
    "Q6": "1.408361",
    "Q8": "18.09614966",
    "Q11": "-8.178754621 11.02917252",
    "Q14": "114.754244 -8.178754621 0.5809353101 3.7e-10",
    "Q15": "114.754244 -8.178754621 0.5809353101 7e-10",
    "Q16": "1750.007727 1784.474741",
    "Q17": "1784.474741 2073.196996 2602.044565 440.4970304 143.9484993",
    "Q18": "500 607.0851764 700.4740873 782.2925853 855.1388716 923.1310285 6e-7 918.2358346",
    "Q19": "7.04",
    "Q20": "1126.2569 1126.2368 1126.1965 1126.1764 133.86214 134.00102 134.04731",
    "Q21": "3.8 1123.3407 1142.8123 1136.127 1132.7306",
    "Q22": "140.68993 1.2368847 0.2825738 0.16292795",
    "Q23": "94.06 58874",
    "Q24": "134.00102 134.04731",
    "Q25": "94 94 94",
    "Q26": "155 155 155 140.68993",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("papers")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket.socket, "connect", lambda *_: pytest.fail("it went online"))
        epifit.reproduce(out=out, progress=False)
    return out


@pytest.fixture(scope="module")
def claims(folder):
    return pd.read_csv(folder / "claims.csv", dtype=str, keep_default_na=False).set_index("id")


def rounds_to(found, expected):
    digits, _, exponent = expected.partition("e")
    last_place = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    return abs(float(found) - float(expected)) <= 0.51 * last_place


def test_each_claim_has_one_row_with_the_recomputed_verdict(claims):
    expected = [(key, verdict) for verdict, keys in VERDICTS.items() for key in keys.split()]
    assert sorted(claims["verdict"].items()) == sorted(expected)
    assert list(claims)[:4] == ["paper", "published", "computed", "verdict"]


def test_computed_values_agree_with_the_recomputed_ones(claims):
    missing = {}
    for key, numbers in RECOMPUTED.items():
        text = " ".join(claims.loc[key, ["computed", "evidence"]])
        found = iter(re.findall(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]\d+)?", text))
        if lost := [n for n in numbers.split() if not any(rounds_to(f, n) for f in found)]:
            missing[key] = (lost[0], text)
    assert not missing


def test_each_verdict_comes_with_its_grounds(claims):
    holds = claims["verdict"].str.startswith("reproduces")
    assert (claims.loc[~holds, "cause"].str.len() > len("Not known.")).all()
    assert claims.loc[claims["verdict"].str.endswith("reading"), "reading"].all()
    checked = claims[claims["verdict"] != "cannot be checked"]
    assert checked[["published", "computed", "tolerance"]].all(axis=None)
    assert not claims.map(lambda cell: cell.startswith("'")).any(axis=None)


def test_the_report_has_every_claim_and_stands_alone(folder, claims):
    page = html.unescape((folder / "report.html").read_text("utf-8"))
    assert set(re.findall(r"<td>([STVCQ]\d+)</td>", page)) == set(claims.index)
    assert all(cause in page for cause in claims["cause"])
    assert page.count("<img") == page.count('src="data:image/png') == 16
    for cell in ("8.5875e-08 [8.58575e-08]", "1294.811849 [923.1310285]", "3962.6 [3962.70]"):
        assert f'<td class="whole">{cell}</td>' in page


def test_the_dose_readings_miss_by_the_recomputed_factors():
    factors = [misfit_factor(ratios) for ratios in compared_readings().values()]
    assert factors == pytest.approx([5.04, 811, 193, 1.85, 2.06, 1.68], rel=3e-3)


@pytest.mark.parametrize(
    ("name", "key", "value", "verdict"),
    [
        ("aakash2023_states", "S12", 0.0671, "reproduces"),
        ("aakash2023_states", "S4", "delta / (k2 * k3)", "reproduces"),
        ("aakash2023_trivandrum", "T2", [1573654, 57575, 2121, 25735], "does not reproduce"),
        ("ananthaswamy2025", "V6", {"a": "down"}, "does not reproduce"),
        ("geethamalini2024", "C8", [-0.857, -1.0557, -0.913549, -1.04116], "does not reproduce"),
        ("oluwarotimi2025", "Q2", "Lambda / mu", "reproduces"),
    ],
)
def test_a_verdict_follows_the_published_value(name, key, value, verdict):
    paper = load_paper(name)
    changed = {**paper.claims, key: paper.claims[key].model_copy(update={"value": value})}
    row = SECTIONS[name].checks.judge(dataclasses.replace(paper, claims=changed), key)
    assert row["verdict"] == verdict


def test_a_verdict_follows_the_model():
    paper = load_paper("aakash2023_states")
    changed = dataclasses.replace(paper, model=paper.model.with_values({"Vp": 0}))
    verdicts = {SECTIONS[paper.name].checks.judge(changed, key)["verdict"] for key in ("S2", "S10")}
    assert verdicts == {"reproduces"}


def test_the_command_reproduces_one_paper_and_leaves_other_work_alone(cli, tmp_path):
    (tmp_path / "claims.csv").write_text("mine")
    refused = cli("reproduce", "aakash2023_trivandrum", "--out", ".")
    assert (refused.returncode, (tmp_path / "claims.csv").read_text()) == (2, "mine")
    done = cli("reproduce", "aakash2023_trivandrum", "--out", "one")
    assert (done.returncode, "warning" in done.stderr.lower()) == (0, False)
    ids = pd.read_csv(tmp_path / "one" / "claims.csv")["id"]
    assert ids.tolist() == [f"T{n}" for n in range(1, 20)]


def test_an_unknown_paper_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(epifit.InputError, match="Did you mean 'geethamalini2024'"):
        epifit.reproduce("geethamalini", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
