"""Reporting delays: the share of a day's events that is reported 0, 1, 2, ... days later."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammainc, ndtr

from epifit.base.arrays import Floats

MAX_DELAY = 365


def _gamma(edges: Floats, mean: Floats, sd: Floats) -> Floats:
    return gammainc((mean / sd) ** 2, edges * mean / sd**2)


def _lognormal(edges: Floats, mean: Floats, sd: Floats) -> Floats:
    variance = np.log1p((sd / mean) ** 2)
    return ndtr((np.log(edges / mean) + variance / 2) / np.sqrt(variance))


DELAYS = {"gamma": _gamma, "lognormal": _lognormal}


def delay_shares(family: str, mean: Floats, sd: Floats, longest: int) -> Floats:
    """Shape (sets, longest + 1), from arguments of shape (sets, 1). Delays round to whole days."""
    reached = DELAYS[family](np.arange(longest + 1) + 0.5, mean, sd)
    return np.diff(reached, prepend=0.0, axis=1) / reached[:, -1:]


def _lagged(daily: Floats, lags: int) -> Floats:
    """A view [set, day, lag]. Days before the start are taken to be like the first."""
    padded = np.concatenate([np.repeat(daily[:, :1], lags - 1, axis=1), daily], axis=1)
    return sliding_window_view(padded, lags, axis=1)[:, :, ::-1]


def delayed(daily: Floats, shares: Floats) -> Floats:
    return np.einsum("sdl,sl->sd", _lagged(daily, shares.shape[1]), shares)


def delayed_slopes(daily: Floats, shares: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The gradient of ``sum(weights * delayed(daily, shares))`` by ``daily`` and by ``shares``."""
    lags = shares.shape[1]
    padded = np.pad(weights, ((0, 0), (lags - 1, lags - 1)))
    by_padded = np.einsum("sdl,sl->sd", sliding_window_view(padded, lags, axis=1), shares)
    by_daily = by_padded[:, lags - 1 :]
    by_daily[:, 0] += by_padded[:, : lags - 1].sum(axis=1)
    return by_daily, np.einsum("sdl,sd->sl", _lagged(daily, lags), weights)
