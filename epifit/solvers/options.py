"""Which solver to use, and how."""

from typing import Literal, Self

import pydantic

from epifit.base.documents import Table
from epifit.base.errors import InputError

MAX_ORDER = 60
MAX_OUTPUT_TIMES = 1_000_000
MAX_STEPS = 5_000_000
DEFAULT_ORDER = 6
DEFAULT_TOLERANCE = 1e-8
RADIUS_ORDER = 30  # Taylor coefficients from which a radius of convergence is estimated

Method = Literal["auto", "series", "lsoda", "euler", "rk4", "ham", "hpm", "ladm"]
Operator = Literal["d/dt", "d/dt+k"]
ADAPTIVE = ("auto", "series", "lsoda")
RUNGE_KUTTA = ("euler", "rk4")
SERIES_METHODS = ("ham", "hpm", "ladm")

_USED_BY = {
    "dt": RUNGE_KUTTA + SERIES_METHODS,
    "order": ("auto", "series", *SERIES_METHODS),
    "hbar": ("ham",),
    "operator": ("ham",),
    "tolerance": ADAPTIVE,
}


class SolverOptions(Table):
    """A study's [solver] table."""

    method: Method = "auto"
    dt: float | None = pydantic.Field(default=None, gt=0)
    order: int | None = pydantic.Field(default=None, ge=0, le=MAX_ORDER)
    hbar: float | None = None
    operator: Operator | None = None
    tolerance: float = pydantic.Field(default=DEFAULT_TOLERANCE, ge=1e-14, le=1e-2)

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        for name, methods in _USED_BY.items():
            given = getattr(self, name) != type(self).model_fields[name].default
            if given and self.method not in methods:
                raise InputError(
                    f"{name} does not apply to the solver {self.method}. "
                    f"Remove it, or choose a solver that uses it: {', '.join(methods)}."
                )
        if self.method in RUNGE_KUTTA and self.dt is None:
            raise InputError(f"{self.method} needs a step. Give dt, such as 0.1.")
        return self

    @property
    def series_order(self) -> int:
        """The last term that ham, hpm or ladm sums."""
        return DEFAULT_ORDER if self.order is None else self.order

    @property
    def series_hbar(self) -> float:
        """At -1 every term has weight 1, as in hpm and ladm."""
        return -1.0 if self.hbar is None else self.hbar

    @property
    def exponential(self) -> bool:
        return self.operator == "d/dt+k"

    @property
    def taylor_terms(self) -> bool:
        """Whether term n of the series is the Taylor term of degree n."""
        return self.method in ("ham", "hpm") and not self.exponential
