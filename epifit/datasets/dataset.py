"""One region's series, with the record of how they were read."""

from collections import defaultdict
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from epifit.base.errors import InputError
from epifit.datasets.cleaning import Change, Flag, clean
from epifit.datasets.series import KINDS, Moment, as_numbers, as_times, show_time, window
from epifit.datasets.series import Series as Series
from epifit.datasets.spec import Policies

_FORMAT = 1
_KIND_WORDS = {"new": "new counts", "total": "a running total, differenced", "current": "a stock"}
_FLAG_WORDS = {
    "backlogs": "far above the neighbouring values, like a backlog reported at once, on {}. It "
    "was kept; set backlogs to merge or drop to change that.",
    "padding": "zero between large counts, like days without a report, on {}. It was kept; set "
    "padding to all to join such zeros to the next report.",
    "stopped": "zero after a large count and to its end, on {}. Reporting may have stopped or be "
    "late; if so, set end before that.",
    "revisions": "negative on {}. It was kept, so it cannot be fitted as a count.",
}
_CHANGE_WORDS = {
    "backlogs": "a backlog reported at once",
    "padding": "zeros that pad less frequent reports",
    "revisions": "a downward revision",
    "stray_zeros": "a stray zero in the running total",
}


@dataclass(frozen=True)
class FileRecord:
    """One file that was read: its name without folders, checksum, layout and what was done."""

    name: str
    sha256: str
    layout: str
    rows_read: int
    rows_dropped: dict[str, int] = field(default_factory=dict)
    steps: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """One region's series, as ``read_data`` returns them.

    Attributes:
        region: its name in the first file, or None if the data name no region.
        series: each :class:`Series` by name.
        population: in people, if given or found in a file.
        dated: True for dates, False for model time.
        notes: what a modeller should know before trusting a fit.
        files: each file's name, SHA-256 and row counts.
    """

    region: str | None
    series: dict[str, Series]
    population: float | None = None
    dated: bool = True
    notes: list[str] = field(default_factory=list)
    files: list[FileRecord] = field(default_factory=list)
    _changes: list[Change] = field(default_factory=list)
    # What cleaning started from, so that cutting or summing can clean afresh.
    _reported: dict[str, Series] = field(default_factory=dict)
    _reading_notes: list[str] | None = None
    _policies: Policies | None = None
    _first: float = -np.inf

    def __repr__(self) -> str:
        return f"<Dataset {self.region or 'without region'}: {', '.join(self.series)}>"

    @property
    def changes(self) -> pd.DataFrame:
        """Each value that a policy changed: ``series``, ``date`` (or ``t``), the count as
        ``reported``, the count ``used`` (NaN if none ends there), ``policy`` and ``action``."""
        columns = ["series", "time", "reported", "used", "policy", "action"]
        frame = pd.DataFrame([asdict(change) for change in self._changes], columns=columns)
        frame["time"] = as_times(frame["time"].to_numpy(float), self.dated)
        frame = frame.astype({"reported": float, "used": float})
        return frame.rename(columns={"time": "date" if self.dated else "t"})

    def to_frame(self) -> pd.DataFrame:
        """One row per value: ``date`` (or ``t``) at the period's end, ``region``, ``series``,
        ``new``, ``total``, ``current`` (for a stock), the period's ``start``, and its ``days``.

        If a file's first running total is not zero, it has a row with only ``total``: the file
        does not say over which period that count arose."""
        parts, clock = [], "date" if self.dated else "t"
        for series in self.series.values():
            stock = series.kind == "current"
            columns = {
                clock: series.end,
                "region": self.region or "",
                "series": series.name,
                "new": np.nan if stock else series.values,
                "total": series.totals,
                "current": series.values if stock else np.nan,
                "start": series.start,
                "days": np.nan if stock else series.lengths,
            }
            opens, total = series._edges()[0][:1], series.totals[:1] - series.values[:1]
            if series.kind == "total" and total.any() and opens[0] >= self._first:
                opening = {clock: as_times(opens, self.dated), "total": total}
                parts.append(pd.DataFrame(opening | {k: columns[k] for k in ("region", "series")}))
            parts.append(pd.DataFrame(columns))
        return pd.concat(parts, ignore_index=True)[list(columns)]

    def between(self, start: Moment | None = None, end: Moment | None = None) -> Self:
        """The periods from ``start`` to ``end``, both included, cleaned as if nothing later were
        known. A period that reaches outside those dates is left out; a series may end up empty."""
        first, last = window(start, end, self.dated)
        reported = {name: s._within(-np.inf, last) for name, s in self._as_reported().items()}
        return self._cleaned(reported, max(first, self._first))

    def weekly(self, week_ends: str = "saturday") -> Self:
        """Sums over complete weeks, and stocks on each week's last day.

        The counts are summed as reported and cleaned afterwards, so a revision within a week
        needs no policy.
        """
        reported = {name: s._in_weeks(week_ends) for name, s in self._as_reported().items()}
        for name, weeks in reported.items():
            if not len(weeks) and (self.series[name].lengths == 7).any():
                day = pd.Timestamp(self.series[name].end[-1]).day_name().casefold()
                raise InputError(
                    f"{name} is already weekly, in weeks that do not end on {week_ends}. "
                    f"Set week_ends to {day}."
                )
        return self._cleaned(reported, self._first)

    def describe(self) -> list[str]:
        """The record in plain lines: files, rows read and dropped, dates, and changes."""
        lines = []
        for file in self.files:
            dropped = "".join(f"; {n:,} {why}" for why, n in file.rows_dropped.items())
            lines.append(f"{file.name} ({file.layout}): {file.rows_read:,} rows read{dropped}.")
            lines += [f"{file.name}: {step}" for step in file.steps]
        lines += [_describe_series(series) for series in self.series.values()]
        if self.population is not None:
            lines.append(f"Population: {self.population:,.0f}.")
        count = len(self._changes)
        return [*lines, f"Values changed by a policy: {count:,}." if count else "No value changed."]

    def _describe_changes(self) -> list[str]:
        return [
            f"  {c.series} on {show_time(c.time, self.dated)} was {c.reported:,.10g}: {c.action}"
            + (f", which has {c.used:,.10g}" if c.used is not None else "")
            + f" ({c.policy})."
            for c in self._changes
        ]

    def _as_reported(self) -> dict[str, Series]:
        return {name: self._reported.get(name, series) for name, series in self.series.items()}

    def _cleaned(self, reported: dict[str, Series], first: float) -> Self:
        series, changes, flags = {}, [], []
        for name, raw in reported.items():
            if self._policies is None:
                series[name] = raw._within(first, np.inf)
                continue
            result = clean(raw, self._policies, first)
            series[name] = result.series._within(first, np.inf)
            changes += [change for change in result.changes if change.time >= first]
            flags += [flag for flag in result.flags if flag.time >= first]
        reading = self.notes if self._reading_notes is None else self._reading_notes
        return replace(
            self,
            series=series,
            notes=reading + _cleaning_notes(changes, flags, self.dated),
            _changes=sorted(changes, key=lambda change: (change.series, change.time)),
            _reported={} if self._policies is None else reported,
            _reading_notes=reading,
            _first=first,
        )

    def _to_json(self) -> dict[str, Any]:
        return {
            "format": _FORMAT,
            "region": self.region,
            "population": self.population,
            "dated": self.dated,
            "notes": self.notes,
            "series": [_series_to_json(series) for series in self.series.values()],
            "files": [asdict(file) for file in self.files],
            "changes": [asdict(change) for change in self._changes],
            "reported": [_series_to_json(series) for series in self._reported.values()],
            "reading_notes": self._reading_notes,
            "policies": self._policies and self._policies.model_dump(),
            "first": self._first if np.isfinite(self._first) else None,
        }

    @classmethod
    def _from_json(cls, saved: dict[str, Any]) -> Self:
        try:
            if saved["format"] != _FORMAT:
                raise InputError("a later version of epifit wrote them")
            dated = bool(saved["dated"])
            series, reported = (
                {str(s["name"]): _series_from_json(s, dated) for s in saved[key]}
                for key in ("series", "reported")
            )
            dataset = cls(
                region=None if saved["region"] is None else str(saved["region"]),
                series=series,
                population=None if saved["population"] is None else float(saved["population"]),
                dated=dated,
                notes=[str(note) for note in saved["notes"]],
                files=[FileRecord(**file) for file in saved["files"]],
                _changes=[Change(**change) for change in saved["changes"]],
                _reported=reported,
                _reading_notes=saved["reading_notes"] and [str(n) for n in saved["reading_notes"]],
                _policies=saved["policies"] and Policies.parse(saved["policies"]),
                _first=-np.inf if saved["first"] is None else float(saved["first"]),
            )
            # Damage in the record shows here, not later in a report.
            dataset.describe(), dataset.changes, dataset.to_frame()
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            problem = f"no {error}" if isinstance(error, KeyError) else str(error)[:200]
            raise InputError(
                f"the saved data cannot be read ({problem}). Restore the file or fit again."
            ) from None
        return dataset


def _series_to_json(series: Series) -> dict[str, Any]:
    times = {"start": series.start, "end": series.end}
    return {
        "name": series.name,
        "kind": series.kind,
        **{key: (t.astype(str) if series.dated else t).tolist() for key, t in times.items()},
        "values": series.values.tolist(),
        "before": series.before,
        "totals": [] if series.kind == "current" else series.totals.tolist(),
    }


def _series_from_json(saved: dict[str, Any], dated: bool) -> Series:
    start, end = (np.array(saved[k], "datetime64[D]" if dated else float) for k in ("start", "end"))
    values, totals = (np.array(saved[key], float) for key in ("values", "totals"))
    before = None if saved["before"] is None else float(saved["before"])
    if not (
        saved["kind"] in KINDS
        and start.shape == end.shape == values.shape == (len(values),)
        and totals.shape == (0 if saved["kind"] == "current" else len(values),)
        and all(np.isfinite(array).all() for array in (start, end, values, totals))
        and (start <= end).all()
        and (as_numbers(start[1:]) - dated >= as_numbers(end[:-1])).all()
    ):
        raise InputError(f"the series {str(saved['name'])[:60]} is damaged")
    return Series(str(saved["name"]), saved["kind"], start, end, values, before, totals)


def _describe_series(series: Series) -> str:
    opening = f"{series.name}: {_KIND_WORDS[series.kind]}; "
    if not len(series):
        return opening + "no values."
    opens, closes = series._edges()
    first = opens[0] + 1 if series.dated else closes[0]
    text = f"{len(series):,} values, {show_time(first, series.dated)} to "
    text += show_time(closes[-1], series.dated)
    if series.kind != "current" and series.dated:
        lengths, counts = np.unique(series.lengths, return_counts=True)
        usual = lengths[counts.argmax()]
        text += "; " + {1: "daily", 7: "weekly"}.get(usual, f"periods of {usual:g} days")
        if others := len(series) - counts.max():
            text += f", but for {others:,} of other lengths"
        if uncovered := (opens[1:] - closes[:-1]).sum():
            text += f"; days without a value: {uncovered:,.0f}"
    if series.before:
        text += f"; {series.before:,.10g} counted before"
    return opening + text + "."


def _cleaning_notes(changes: list[Change], flags: list[Flag], dated: bool) -> list[str]:
    def listed(times: list[float]) -> str:
        more = f" and {len(times) - 3:,} more" if len(times) > 3 else ""
        return ", ".join(show_time(t, dated) for t in times[:3]) + more

    changed, flagged = defaultdict(list), defaultdict(list)
    for change in changes:
        changed[change.series, change.policy].append(change.time)
    for flag in flags:
        flagged[flag.series, flag.policy].append(flag.time)
    return [
        f"{name}: because of {_CHANGE_WORDS[policy.partition('=')[0]]}, the policy {policy} "
        f"changed the values on {listed(times)}."
        for (name, policy), times in changed.items()
    ] + [
        f"{name} is {_FLAG_WORDS[policy].format(listed(times))}"
        for (name, policy), times in flagged.items()
    ]
