"""The proposal that importance sampling and the independence move share."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from epifit.base.arrays import Floats

STUDENT_DEGREES = 6.0


class Student:
    """A multivariate t; its heavy tails keep an independence sampler from sticking."""

    def __init__(self, mean: Floats, factor: Floats) -> None:
        self.mean, self.factor = mean, factor
        self._inverse = solve_triangular(factor, np.eye(len(mean)), lower=True)

    def sample(self, count: int, random: Any) -> Floats:
        stretch = np.sqrt(STUDENT_DEGREES / random.chisquare(STUDENT_DEGREES, (count, 1)))
        return self.mean + stretch * random.standard_normal((count, len(self.mean))) @ self.factor.T

    def log_density(self, z: Floats) -> Floats:
        """Up to a constant."""
        squares = (((z - self.mean) @ self._inverse.T) ** 2).sum(axis=1)
        return -(STUDENT_DEGREES + len(self.mean)) / 2 * np.log1p(squares / STUDENT_DEGREES)
