"""Which solver to use, and how."""

from typing import Literal

import pydantic

from epifit.base.documents import Table

MAX_ORDER = 60
MAX_OUTPUT_TIMES = 1_000_000
MAX_STEPS = 5_000_000

Method = Literal["auto", "series", "lsoda", "euler", "rk4", "ham", "hpm", "ladm"]
ADAPTIVE = ("auto", "series", "lsoda")


class SolverOptions(Table):
    """A study's [solver] table."""

    method: Method = "auto"
    dt: float | None = pydantic.Field(None, gt=0)
    order: int | None = pydantic.Field(None, ge=0, le=MAX_ORDER)
    hbar: float | None = None
    tolerance: float = pydantic.Field(1e-8, ge=1e-14, le=1e-2)
