"""Prior distributions, cut to their bounds.

scipy.stats supplies quantiles. Each log density is also written out, up to a constant and with its
slope, because a sampler calls it too often to afford scipy's checks.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from epifit.base.arrays import Floats
from epifit.base.errors import InputError, shorten
from epifit.inference.calls import read_call
from epifit.model.parser import parse


@dataclass(frozen=True)
class Family:
    arguments: tuple[str, ...]
    distribution: Callable[..., Any]
    density: Callable[..., tuple[Floats, Floats]]  # (x, *arguments) -> log density, slope


def _normal(x: Floats, mean: Any, sd: Any) -> tuple[Floats, Floats]:
    score = (x - mean) / sd
    return -0.5 * score * score, -score / sd


def _lognormal(x: Floats, mu: Any, sigma: Any) -> tuple[Floats, Floats]:
    logarithm = np.log(x)
    density, slope = _normal(logarithm, mu, sigma)
    return density - logarithm, (slope - 1) / x


def _student(x: Floats, nu: Any, centre: Any, scale: Any) -> tuple[Floats, Floats]:
    score = (x - centre) / scale
    return -(nu + 1) / 2 * np.log1p(score**2 / nu), -(nu + 1) * score / (nu + score**2) / scale


def _beta(x: Floats, a: Any, b: Any) -> tuple[Floats, Floats]:
    return (a - 1) * np.log(x) + (b - 1) * np.log1p(-x), (a - 1) / x - (b - 1) / (1 - x)


FAMILIES = {
    "normal": Family(("mean", "sd"), stats.norm, _normal),
    "lognormal": Family(
        ("mu", "sigma"), lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)), _lognormal
    ),
    "half_normal": Family(
        ("sd",), lambda sd: stats.halfnorm(0, sd), lambda x, sd: _normal(x, 0, sd)
    ),
    "exponential": Family(
        ("rate",), lambda rate: stats.expon(0, 1 / rate), lambda x, rate: (-rate * x, 0 * x - rate)
    ),
    "gamma": Family(
        ("shape", "rate"),
        lambda shape, rate: stats.gamma(shape, scale=1 / rate),
        lambda x, shape, rate: ((shape - 1) * np.log(x) - rate * x, (shape - 1) / x - rate),
    ),
    "inverse_gamma": Family(
        ("shape", "scale"),
        lambda shape, scale: stats.invgamma(shape, scale=scale),
        lambda x, shape, scale: (-(shape + 1) * np.log(x) - scale / x, (scale / x - shape - 1) / x),
    ),
    "beta": Family(("a", "b"), stats.beta, _beta),
    "uniform": Family(
        ("low", "high"),
        lambda low, high: stats.uniform(low, high - low),
        lambda x, *_: (0 * x, 0 * x),
    ),
    "log_uniform": Family(("low", "high"), stats.loguniform, lambda x, *_: (-np.log(x), -1 / x)),
    "student_t": Family(("nu", "centre", "scale"), stats.t, _student),
    "cauchy": Family(("centre", "scale"), stats.cauchy, lambda x, *both: _student(x, 1, *both)),
    "half_cauchy": Family(
        ("scale",), lambda scale: stats.halfcauchy(0, scale), lambda x, s: _student(x, 1, 0, s)
    ),
}


class Prior:
    """A distribution such as ``lognormal(log(2), 0.5)``, restricted to [low, high]."""

    def __init__(self, text: str, low: float | None = None, high: float | None = None) -> None:
        self.text = text
        forms = {name: family.arguments for name, family in FAMILIES.items()}
        self.family, texts = read_call(text, "prior", forms)
        self.arguments = tuple(_constant(argument) for argument in texts)
        with np.errstate(all="ignore"):
            self._whole = FAMILIES[self.family].distribution(*map(np.float64, self.arguments))
            support = self._whole.support()
            if not np.isfinite(self._whole.ppf([0.01, 0.99])).all():
                raise InputError(
                    f"{shorten(text)} is not a distribution. Check that scales, rates and shapes "
                    "are above 0 and low is below high; lognormal's arguments are on the log scale."
                )
            self.low = float(max(support[0], -math.inf if low is None else low))
            self.high = float(min(support[1], math.inf if high is None else high))
            self._below, above = self._whole.cdf([self.low, self.high])
            self._mass = above - self._below
            if not self._mass > 1e-10:
                raise InputError(
                    f"{shorten(text)} puts no weight between min and max. Move the prior or the bounds."
                )
            self.middle = self.quantile([0.16, 0.5, 0.84])
        if not self.low < self.middle[0] < self.middle[1] < self.middle[2] < self.high:
            raise InputError(
                f"{shorten(text)} is too narrow or too lopsided to sample. Fix the parameter at a "
                "number, or choose a milder prior."
            )

    def quantile(self, probability: Any) -> Floats:
        return self._whole.ppf(self._below + self._mass * np.asarray(probability))

    def density(self, x: Floats) -> Floats:
        return np.where((x >= self.low) & (x <= self.high), self._whole.pdf(x) / self._mass, 0.0)


def _constant(text: str) -> float:
    expression = parse(text)
    value = math.nan if expression.names else float(expression.evaluate({}))
    if not math.isfinite(value):
        raise InputError(f"{shorten(text)} is not a number. Write one such as 0.5 or log(2).")
    return value
