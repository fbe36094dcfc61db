"""Readings of the four-state paper's Tables 3 to 5: what might it have compared with the doses?

The paper does not say. Each reading is a function of a model, the kind of dose and the length of a
month in model time, and gives the running total of doses at the end of each month of 2021.
"""

import functools
from collections.abc import Callable
from typing import Literal

import numpy as np
import pandas as pd

import epifit
from epifit.base.arrays import Floats
from epifit.model.model import Model
from epifit.papers.published import load_paper

Dose = Literal["partial", "full"]
Reading = Callable[[Model, Dose, float], Floats]

DOSES: tuple[Dose, ...] = ("partial", "full")


def published_doses() -> pd.DataFrame:
    """Table 3, indexed by dose and region, with a column for each half of 2021."""
    table = load_paper("aakash2023_states").tables["doses"]
    rows = {(dose, region): table[region][dose] for dose in DOSES for region in table}
    frame = pd.DataFrame(rows, ["Jan-Jun", "Jul-Dec"]).T
    return frame.rename_axis(["dose", "region"])


def preset_name(dose: Dose, region: str) -> str:
    """The preset of ``seir_vax`` from Table 4 (partial doses) or Table 5 (full doses)."""
    return f"t{4 + DOSES.index(dose)}-{region.lower().replace(' ', '-')}"


@functools.cache
def published_model(dose: Dose, region: str) -> Model:
    """That preset from an empty population, since the paper gives no initial values."""
    model = epifit.load_model("seir_vax")
    return model.with_values(dict.fromkeys(model.states, 0), preset=preset_name(dose, region))


def _monthly(model: Model, output: str, month: float) -> Floats:
    return epifit.simulate(model, month * np.arange(1, 13), outputs=[output])[output].to_numpy()


def exposed(model: Model, dose: Dose, month: float = 1.0) -> Floats:
    """E is the running total."""
    return _monthly(model, "E", month)


def recovered(model: Model, dose: Dose, month: float = 1.0) -> Floats:
    """R is the running total."""
    return _monthly(model, "R", month)


def vaccinations(model: Model, dose: Dose, month: float = 1.0) -> Floats:
    """The doses are the flow Vp S or Vf S, which is what the model's equations mean."""
    return _monthly(model, f"{dose}_vaccination", month).cumsum()


def exposed_per_month(model: Model, dose: Dose, month: float = 1.0) -> Floats:
    """E at the end of a month is that month's doses."""
    return _monthly(model, "E", month).cumsum()


def dose_ratios(reading: Reading, *, month: float = 1.0, by_half: bool = False) -> pd.DataFrame:
    """The model divided by `published_doses`: as running totals, or each half-year ``by_half``."""
    doses = published_doses()
    totals = np.array(
        [
            reading(published_model(dose, region), dose, month)[[5, 11]]
            for dose, region in doses.index
        ]
    )
    return np.diff(totals, prepend=0) / doses if by_half else totals / doses.cumsum(axis=1)


def misfit_factor(ratios: pd.DataFrame) -> float:
    """The typical factor between model and data, exp(mean |log ratio|); 1 is a perfect fit."""
    return float(np.exp(np.abs(np.log(ratios.to_numpy())).mean()))


@functools.cache
def compared_readings() -> dict[str, pd.DataFrame]:
    """The ratios under each reading that the report shows."""
    return {
        "E is the running total": dose_ratios(exposed),
        "R is the running total": dose_ratios(recovered),
        "Vp S or Vf S is the dose rate": dose_ratios(vaccinations),
        "E is a month's doses, as running totals": dose_ratios(exposed_per_month),
        "E is a month's doses, by half-year": dose_ratios(exposed_per_month, by_half=True),
        "The same, with 0.3 time units a month": dose_ratios(
            exposed_per_month, month=0.3, by_half=True
        ),
    }
