"""How reported values scatter around the model's. ``m`` is the model's value, ``s`` the spread."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.special import gammaln

from epifit.base.arrays import Bools, Floats
from epifit.inference.negative_binomial import negative_binomial

# Keeps a count where the model expects none very unlikely rather than impossible.
_TINY_MEAN = 1e-10
_LARGEST_MEAN = 1e15


def _positive(m: Floats) -> Floats:
    return np.maximum(m, _TINY_MEAN)


class Noise(ABC):
    """The distribution of observations ``y`` (n,), for ``m`` (sets, n) and ``s`` (sets, 1 or n)."""

    arguments: tuple[str, ...] = ()
    needs = ""  # what `accepts` asks of the data, for the error message

    def __init__(self, y: Floats) -> None:
        self.y = y

    @staticmethod
    def accepts(y: Floats) -> Bools:
        return np.isfinite(y)

    def log_density(self, m: Floats, s: Floats) -> Floats:
        return self.with_slopes(m, s)[0]

    @abstractmethod
    def with_slopes(self, m: Floats, s: Floats) -> tuple[Floats, Floats, Floats]:
        """The log density, and its derivatives by m and by s."""

    @staticmethod
    @abstractmethod
    def information(m: Floats, s: Floats) -> tuple[Floats, Floats]:
        """Each observation's expected information about m and about s; it only steers a search."""

    @staticmethod
    @abstractmethod
    def sample(m: Floats, s: Floats, rng: np.random.Generator) -> Floats:
        """One report for each m."""


class Poisson(Noise):
    """Mean and variance m."""

    needs = "whole counts of zero or more"

    def __init__(self, y: Floats) -> None:
        super().__init__(y)
        self.log_factorial = gammaln(y + 1)

    @staticmethod
    def accepts(y: Floats) -> Bools:
        return (y >= 0) & (np.abs(y - np.round(y)) < 1e-6)

    def with_slopes(self, m: Floats, s: Floats) -> tuple[Floats, Floats, Floats]:
        m = _positive(m)
        return self.y * np.log(m) - m - self.log_factorial, self.y / m - 1, 0 * m

    @staticmethod
    def information(m: Floats, s: Floats) -> tuple[Floats, Floats]:
        return 1 / _positive(m), 0 * m

    @staticmethod
    def sample(m: Floats, s: Floats, rng: np.random.Generator) -> Floats:
        return rng.poisson(np.clip(m, 0, _LARGEST_MEAN)).astype(float)


class NegativeBinomial(Poisson):
    """Mean m and variance m + s m^2."""

    arguments = ("dispersion",)

    def log_density(self, m: Floats, s: Floats) -> Floats:
        return negative_binomial(self.y, _positive(m), s, False)[0] - self.log_factorial

    def with_slopes(self, m: Floats, s: Floats) -> tuple[Floats, Floats, Floats]:
        value, by_mean, by_spread = negative_binomial(self.y, _positive(m), s, True)
        return value - self.log_factorial, by_mean, by_spread

    @staticmethod
    def information(m: Floats, s: Floats) -> tuple[Floats, Floats]:
        m = _positive(m)
        return 1 / (m + s * m * m), 0.5 * (m / (1 + s * m)) ** 2

    @staticmethod
    def sample(m: Floats, s: Floats, rng: np.random.Generator) -> Floats:
        s = np.maximum(s, 1e-12)
        return Poisson.sample(m * rng.gamma(1 / s, s, m.shape), s, rng)


class Normal(Noise):
    """Mean m and standard deviation s."""

    arguments = ("sd",)

    def with_slopes(self, m: Floats, s: Floats) -> tuple[Floats, Floats, Floats]:
        score = (self.y - m) / s
        return -0.5 * score**2 - np.log(s * math.sqrt(2 * math.pi)), score / s, (score**2 - 1) / s

    @staticmethod
    def information(m: Floats, s: Floats) -> tuple[Floats, Floats]:
        precision = np.broadcast_to(s**-2.0, m.shape)
        return precision, 2 * precision

    @staticmethod
    def sample(m: Floats, s: Floats, rng: np.random.Generator) -> Floats:
        return m + s * rng.standard_normal(m.shape)


class LogNormal(Noise):
    """Median m; the logarithm has standard deviation s."""

    arguments = ("sigma",)
    needs = "values above zero"

    def __init__(self, y: Floats) -> None:
        super().__init__(y)
        self.logarithm = Normal(np.log(y))

    @staticmethod
    def accepts(y: Floats) -> Bools:
        return y > 0

    def with_slopes(self, m: Floats, s: Floats) -> tuple[Floats, Floats, Floats]:
        m = np.maximum(m, 1e-100)
        value, by_mean, by_spread = self.logarithm.with_slopes(np.log(m), s)
        return value - self.logarithm.y, by_mean / m, by_spread

    @staticmethod
    def information(m: Floats, s: Floats) -> tuple[Floats, Floats]:
        about_mean, about_spread = Normal.information(m, s)
        return about_mean / np.maximum(m, 1e-100) ** 2, about_spread

    @staticmethod
    def sample(m: Floats, s: Floats, rng: np.random.Generator) -> Floats:
        return m * np.exp(s * rng.standard_normal(m.shape))


NOISES: dict[str, type[Noise]] = {
    "negbin": NegativeBinomial,
    "poisson": Poisson,
    "normal": Normal,
    "lognormal": LogNormal,
}
