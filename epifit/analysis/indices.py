"""Sobol indices and partial rank correlations of any function of a parameter matrix."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epifit.base.arrays import Floats
from epifit.base.errors import InputError, shorten

Outcomes = Callable[[Floats], Mapping[str, Floats]]
Ranges = Mapping[str, tuple[float, float]]

_MAX_VALUES = 100_000_000  # in the matrix of parameter sets
_MOST_MISSING = 0.05
_WIDEST = 0.1
_SOBOL = {"first": "S1", "total": "ST"}


@dataclass(frozen=True, repr=False)
class Sensitivity:
    """The result of `sensitivity`.

    Attributes:
        subject: What the outcomes describe.
        ranges: Each parameter was drawn uniformly from its range, independently of the others.
        runs: How many parameter sets were evaluated.
        notes: What limits the indices; read these first.
    """

    subject: str
    ranges: Ranges
    runs: int
    notes: tuple[str, ...]
    _table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """A row for each ``outcome`` and ``parameter``.

        ``first`` is the share of the variance that the parameter explains alone, ``total``
        includes its interactions, and ``prcc`` is the partial rank correlation. Each has a 95%
        interval for its sampling error, in the columns that end in ``_low`` and ``_high``.
        """
        return self._table.copy()

    def __repr__(self) -> str:
        shown = self._table[["outcome", "parameter", "first", "total", "prcc"]]
        table = shown.to_string(index=False, float_format=lambda x: f"{x:z.3f}")
        return "\n".join([f"Sensitivity of {self.subject}, {self.runs:,} runs", *self.notes, table])


def sensitivity_indices(
    outcomes: Outcomes, ranges: Ranges, *, subject: str, samples: int = 1024, seed: int = 0
) -> Sensitivity:
    """Call ``outcomes`` once, with a (sets, parameters) matrix, for named arrays of shape (sets,).

    ``samples`` is rounded up to a power of two, and there are samples * (parameters + 2) sets.
    """
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    ranges = checked_ranges(ranges)
    width = len(ranges) + 2
    samples = _checked_samples(samples, width)
    if not (isinstance(seed, numbers.Integral) and seed >= 0):
        raise InputError(f"seed: found {shorten(seed)}. Give a whole number, 0 or more.")
    problem = {"num_vars": len(ranges), "names": list(ranges), "bounds": list(ranges.values())}
    sets = sample(problem, samples, calc_second_order=False, seed=int(seed))
    blocks = sets.reshape(samples, width, -1)
    rows, notes = [], []
    for name, results in outcomes(sets).items():
        results = np.asarray(results, dtype=float).reshape(samples, width)
        whole = np.isfinite(results).all(axis=1)
        missing = f"{name} has no value in {np.mean(~np.isfinite(results)):.1%} of the runs"
        if np.mean(~whole) > _MOST_MISSING:
            notes.append(f"{missing}, too many to leave out. Narrow the ranges.")
            continue
        if not whole.all():
            notes.append(f"{missing}, which are left out.")
        results = results[whole]
        if np.ptp(results) <= 1e-7 * np.abs(results).max():  # solver error has indices too
            notes.append(f"{name} does not vary over these ranges.")
            continue
        # SALib takes a seed of 0 to mean none.
        sobol = analyze(problem, results.ravel(), calc_second_order=False, seed=int(seed) + 1)
        table = pd.DataFrame({"outcome": name, "parameter": list(ranges)})
        for column, key in _SOBOL.items():
            index, margin = sobol[key], sobol[f"{key}_conf"]
            table[[column, f"{column}_low", f"{column}_high"]] = np.column_stack(
                [index, index - margin, index + margin]
            )
        # Only the first and last set of each block are independent draws.
        draws = blocks[whole][:, [0, -1]].reshape(-1, len(ranges))
        ranks = prcc(draws, results[:, [0, -1]].ravel(), list(ranges))
        rows.append(table.join(ranks, on="parameter"))
        if (widest := max(*sobol["S1_conf"], *sobol["ST_conf"])) > _WIDEST:
            notes.append(f"The indices of {name} are uncertain by {widest:.2f}. Raise samples.")
    if not rows:
        raise InputError(" ".join(["ranges: no outcome can be analysed.", *notes]))
    return Sensitivity(subject, ranges, len(sets), tuple(notes), pd.concat(rows, ignore_index=True))


def prcc(draws: Floats, outcome: Floats, names: Sequence[str]) -> pd.DataFrame:
    """The rank correlation of each column of ``draws`` with ``outcome``, given the other columns.

    Returns ``prcc``, ``prcc_low`` and ``prcc_high`` by name. The 95% interval is Fisher's, which
    takes the draws as independent. Draws that are not finite are left out. The result is NaN where
    the other columns leave nothing to explain, or determine this one.
    """
    from scipy.stats import rankdata

    table = np.column_stack([draws, outcome])
    table = table[np.isfinite(table).all(axis=1)]
    freedom = len(table) - len(names) - 2
    correlations = np.full(len(names), np.nan)
    if freedom > 0:
        ranks = rankdata(table, axis=0) - (len(table) + 1) / 2
        # The triangular factor has the same inner products as the ranks, in far fewer rows.
        compact = np.asarray(np.linalg.qr(ranks, mode="r"))
        for column in range(len(names)):
            pair = compact[:, [column, -1]]
            others = np.delete(compact[:, :-1], column, axis=1)
            left = pair - others @ np.linalg.lstsq(others, pair)[0]
            sizes = np.linalg.norm(left, axis=0)
            if (sizes > 1e-9 * np.abs(compact).max()).all():
                correlations[column] = np.clip(left[:, 0] @ left[:, 1] / sizes.prod(), -1, 1)
    with np.errstate(divide="ignore"):
        centre, margin = np.arctanh(correlations), 1.959964 / math.sqrt(max(freedom, 1))
    low, high = np.tanh(centre - margin), np.tanh(centre + margin)
    return pd.DataFrame({"prcc": correlations, "prcc_low": low, "prcc_high": high}, index=names)


def checked_ranges(ranges: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError('ranges: give at least one, as in {"beta": (0.3, 0.9)}.')
    checked = {}
    for name, ends in ranges.items():
        try:
            low, high = np.asarray(ends, dtype=float).reshape(2).tolist()
        except (TypeError, ValueError):
            low = high = math.nan
        if not -math.inf < low < high < math.inf:
            raise InputError(
                f"ranges, {shorten(name)}: found {shorten(ends)}. Give (low, high), two finite "
                "numbers with low below high."
            )
        checked[name] = (low, high)
    return checked


def _checked_samples(samples: int, width: int) -> int:
    most = _MAX_VALUES // (2 * width**2)
    if not (isinstance(samples, numbers.Integral) and 16 <= samples <= most):
        raise InputError(
            f"samples: found {shorten(samples)}. Give a whole number from 16 to {most:,}."
        )
    return 2 ** math.ceil(math.log2(samples))
