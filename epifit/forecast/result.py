"""A finished forecast."""

import datetime
import html
import json
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epifit.base.arrays import Bools, Floats
from epifit.base.errors import EpifitWarning, InputError, at, shorten, suggest
from epifit.base.files import PathLike
from epifit.base.folders import claim_folder, replace_results
from epifit.base.tables import csv_text
from epifit.datasets.series import Moment, window
from epifit.forecast.comparison import compare_tracks, readable_comparison
from epifit.forecast.hub import LEVELS, hub_rows
from epifit.forecast.scenarios import BASELINE, CLOSE, Scenario
from epifit.forecast.tracks import Layout, Track
from epifit.inference.study import Study

FORMAT_VERSION = 1
_EPOCH = datetime.date(1970, 1, 1)
_SATURDAY = 5


class Forecast:
    """What `project` returns. It covers the time from the data's end or, if a scenario changes the
    past, from that change.

    Attributes:
        scenarios: Their names, ``baseline`` first.
        series: The observed series, then any other outputs.
        converged: Whether the fit did.
        assumptions: How the future of each parameter was drawn, in words.
    """

    def __init__(
        self,
        study: Study,
        layouts: Mapping[str, Layout],
        tracks: Mapping[str, Mapping[str, Track]],
        scenarios: Mapping[str, Scenario],
        assumptions: list[str],
        notes: list[str],
        seed: int,
    ) -> None:
        self.scenarios: tuple[str, ...] = tuple(scenarios)
        self.series: tuple[str, ...] = tuple(layouts)
        self.converged: bool = True
        self.assumptions: list[str] = assumptions
        self._study, self._layouts, self._tracks, self._seed = study, layouts, tracks, seed
        self._changes = {name: scenario.sentences for name, scenario in scenarios.items()}
        self._begins = min(scenario.begins for scenario in scenarios.values())
        self._warnings = notes
        self._fit_warnings: list[str] = []
        self._thresholds: dict[str, float] = {}

    @property
    def warnings(self) -> list[str]:
        """What to know before using the numbers, the fit's warnings included; gravest first."""
        return self._warnings + self._fit_warnings

    def times(self, series: str) -> np.ndarray:
        """Shape (periods,): the date, or model time, at which each period ends."""
        return self._study._timeline.closing(self._layout(series).closes[self._shown(series)])

    def draws(self, series: str, scenario: str = BASELINE, *, noise: bool = True) -> Floats:
        """Shape (draws, periods). A row is the same draw in every series and scenario."""
        self._warn_if_unconverged()
        track = self._track(series, scenario)
        return (track.reported if noise else track.expected)[:, self._shown(series)]

    def to_frame(self) -> pd.DataFrame:
        """The reports to expect: scenario, series, date (or t), quantile and value, at the hubs'
        23 quantiles."""
        self._warn_if_unconverged()
        return self._quantiles()

    def compare(self, start: Moment | None = None, end: Moment | None = None) -> pd.DataFrame:
        """A row for each series and scenario, over the periods that end from ``start`` to ``end``.

        ``total``, ``averted``, ``averted_share``, ``peak``, ``peak_averted`` and ``peak_time`` are
        medians, with a 95% interval in ``_low`` and ``_high``; only the total has reporting noise.
        Averted means baseline minus scenario, draw by draw. ``chance_above`` is the share of draws
        with a report over ``threshold``, after the data if those periods go so far.
        ``chance_peak_at_start`` and ``chance_peak_at_end`` are the shares highest in the first or
        last period, which show no true peak.
        """
        self._warn_if_unconverged()
        return self._comparison(*self._model_times(start, end))

    def to_hub(
        self,
        reference_date: datetime.date | str,
        *,
        location: str | None = None,
        targets: Mapping[str, str] | None = None,
        scenario: str = BASELINE,
    ) -> pd.DataFrame:
        """Weeks from Sunday to Saturday, as the table that `write_quantiles` and `score` take.

        Args:
            reference_date: The round's date. Horizon 0 is the week that ends on it, or last before.
            location: The hub's code for the region; by default, the region's name.
            targets: The hub's name for each series to include; by default all, under their own.
            scenario: The one to use.
        """
        self._warn_if_unconverged()
        origin = self._study._timeline.origin
        if origin is None:
            raise InputError("a hub's forecasts need dates, and this fit has only model time.")
        with at("reference_date"):
            reference = _EPOCH + datetime.timedelta(window(reference_date, None, True)[0])
        zero = (reference - origin).days + 1 - (reference.weekday() - _SATURDAY) % 7
        parts = []
        for name, target in (targets or {name: name for name in self.series}).items():
            layout = self._layout(name)
            first = math.floor((layout.known_until - zero) / 7) + 1
            horizons = np.arange(first, math.floor((layout.closes[-1] - zero) / 7) + 1)
            if not len(horizons):
                raise InputError(f"the forecast of {name} completes no week. Forecast more days.")
            closes = zero + 7.0 * horizons
            draws = self._reported_in(name, closes - 7, closes, scenario)
            ends = self._study._timeline.closing(closes)
            place = location or self._study.data.region or "all"
            quantiles = np.quantile(draws, LEVELS, axis=0).T
            parts.append(hub_rows(reference, target, place, horizons, ends, quantiles))
        return pd.concat(parts, ignore_index=True)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write forecast.csv, comparison.csv, and forecast.json with the assumptions and warnings.

        An earlier forecast of the same study is replaced. Other content needs ``overwrite``.
        """
        claimed = claim_folder(folder, folder_owner(self._study), overwrite=overwrite)
        replace_results(claimed, self._write)
        return claimed

    def __repr__(self) -> str:
        table = readable_comparison(self._comparison()).to_string(index=False)
        notes = [f"- {line}" for line in self.warnings[not self.converged :] + self.assumptions]
        return "\n".join([*self.warnings[: not self.converged], self._heading(), table, *notes])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def _heading(self) -> str:
        return f"{self._study.title}, {self._span_text()}: medians and 95% intervals"

    def _span_text(self, last: float = np.inf) -> str:
        timeline = self._study._timeline
        opens = min(self._layouts[n].opens[self._shown(n)].min(initial=np.inf) for n in self.series)
        closes = min(max(layout.closes[-1] for layout in self._layouts.values()), last)
        ends = (timeline.opening(np.float64(opens)), timeline.closing(np.float64(closes)))  # type: ignore[arg-type]
        return ("" if timeline.origin else "t = ") + " to ".join(map(timeline.show, ends))

    def _layout(self, series: str) -> Layout:
        if series not in self._layouts:
            raise InputError(f"no series {shorten(series)}. {suggest(str(series), self.series)}")
        return self._layouts[series]

    def _track(self, series: str, scenario: str) -> Track:
        self._layout(series)
        if scenario not in self._tracks:
            remedy = suggest(str(scenario), self.scenarios)
            raise InputError(f"no scenario {shorten(scenario)}. {remedy}")
        return self._tracks[scenario][series]

    def _shown(self, series: str) -> Bools:
        layout = self._layouts[series]
        return layout.closes > min(layout.known_until, self._begins) + CLOSE

    def _model_times(self, start: Moment | None, end: Moment | None) -> tuple[float, float]:
        origin = self._study._timeline.origin
        first, last = window(start, end, origin is not None)
        shift = (origin - _EPOCH).days - 1 if origin else 0
        return first - shift, last - shift

    def _quantiles(self) -> pd.DataFrame:
        clock = "date" if self._study._timeline.origin else "t"
        parts = []
        for scenario, tracks in self._tracks.items():
            for name, track in tracks.items():
                values = np.quantile(track.reported[:, self._shown(name)], LEVELS, axis=0).T
                times = self.times(name) if clock == "date" else np.round(self.times(name), 9)
                columns = {"scenario": scenario, "series": name, clock: times.repeat(len(LEVELS))}
                columns |= {"quantile": np.tile(LEVELS, len(values)), "value": values.ravel()}
                parts.append(pd.DataFrame(columns))
        return pd.concat(parts, ignore_index=True)

    def _comparison(self, first: float = -np.inf, last: float = np.inf) -> pd.DataFrame:
        rows: list[dict[str, Any]] = []
        for name, layout in self._layouts.items():
            inside = (layout.closes >= first - CLOSE) & (layout.closes <= last + CLOSE)
            if (kept := self._shown(name) & inside).any():
                tracks = {scenario: self._tracks[scenario][name] for scenario in self.scenarios}
                times = self._study._timeline.closing(layout.closes)
                found = compare_tracks(tracks, kept, times, layout, self._thresholds.get(name))
                rows += [{"series": name} | row for row in found]
        if not rows:
            raise InputError(f"no period ends there. The forecast covers {self._span_text()}.")
        return pd.DataFrame(rows)

    def _reported_in(
        self, series: str, opens: Floats, closes: Floats, scenario: str = BASELINE
    ) -> Floats:
        """Shape (draws, periods), for longer periods. Days already reported count as they were."""
        layout, reported = self._layout(series), self._track(series, scenario).reported
        if layout.observed and (scenario == BASELINE or self._begins >= layout.known_until):
            reported, ends = reported.copy(), self._study._periods[series][1]
            places = np.minimum(
                np.searchsorted(layout.closes, ends - CLOSE), len(layout.closes) - 1
            )
            same = np.abs(layout.closes[places] - ends) < CLOSE
            same &= np.abs(layout.opens[places] - self._study._periods[series][0]) < CLOSE
            reported[:, places[same]] = self._study.data.series[series].values[same]
        columns = []
        for a, b in zip(opens, closes, strict=True):
            first = np.flatnonzero(np.abs(layout.opens - a) < CLOSE)
            last = np.flatnonzero(np.abs(layout.closes - b) < CLOSE)
            if not len(last) or (layout.is_flow and not len(first)):
                raise InputError(
                    f"the periods of {series} do not add up to the weeks or periods asked for. "
                    'For a hub, give project week_ends="saturday".'
                )
            begin = first[0] if layout.is_flow else last[0]
            columns.append(reported[:, begin : last[0] + 1].sum(axis=1))
        return np.column_stack(columns)

    def _write(self, folder: Path) -> None:
        flag = {} if self.converged else {"warning": "fit not converged"}
        record = {
            "converged": self.converged,
            "warnings": self.warnings,
            "format_version": FORMAT_VERSION,
            "title": self._study.title,
            "assumptions": self.assumptions,
            "scenarios": self._changes,
            "draws": len(self._tracks[BASELINE][self.series[0]].expected),
            "seed": int(self._seed),
            "fit_fingerprint": self._study._fingerprint(),
        }
        texts = {
            "forecast.csv": csv_text(self._quantiles().assign(**flag)),
            "comparison.csv": csv_text(self._comparison().assign(**flag)),
            "forecast.json": json.dumps(record, indent=1) + "\n",
        }
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8", newline="")

    def _warn_if_unconverged(self) -> None:
        if not self.converged:
            warnings.warn(self.warnings[0], EpifitWarning, stacklevel=3)


def folder_owner(study: Study) -> str:
    return " ".join(f"forecast of {study.title}, {study.data.region or 'no region'}".split())
