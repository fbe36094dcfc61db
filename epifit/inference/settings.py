"""A study's [observe.NAME] and [fit] tables."""

from typing import Literal, Self

import pydantic

from epifit.base.documents import Table
from epifit.base.errors import InputError
from epifit.inference.delay import MAX_DELAY
from epifit.model.parameter import Number


class Observation(Table):
    """How one data series arises from the model."""

    stock: str | None = None
    flow: str | None = None
    noise: str
    delay: str | list[Number] | None = None
    max_delay: int = pydantic.Field(default=30, ge=1, le=MAX_DELAY)
    weekday: bool = False

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        if (self.stock is None) == (self.flow is None):
            raise InputError('give either stock = "I" or flow = "rho * infection".')
        if self.stock is not None and (self.delay is not None or self.weekday):
            raise InputError("delay and weekday apply to a flow. Remove them, or observe a flow.")
        if isinstance(self.delay, list) and not (
            0 < len(self.delay) <= MAX_DELAY
            and min(self.delay) >= 0
            and abs(sum(self.delay) - 1) < 0.01
        ):
            raise InputError(
                "delay must list the shares for 0, 1, 2, ... days. Make them sum to 1."
            )
        return self


class FitSettings(Table):
    """How to fit."""

    method: Literal["mcmc", "laplace"] = "mcmc"
    seed: int = pydantic.Field(default=1, ge=0, lt=2**63)
    starts: int = pydantic.Field(default=8, ge=1, le=1000)
    ensembles: int = pydantic.Field(default=4, ge=4, le=64)
    ess: int = pydantic.Field(default=1000, ge=1000, le=100_000)
    max_steps: int = pydantic.Field(default=60_000, ge=10, le=100_000_000)
    lead_in: int = pydantic.Field(default=0, ge=0, le=3650)
    holdout: Number = pydantic.Field(default=0, ge=0)
