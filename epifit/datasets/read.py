"""Turning a study's [data] table into a dataset."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from epifit.base.files import bundled
from epifit.datasets.dataset import Dataset
from epifit.datasets.series import Series, as_numbers, as_times
from epifit.datasets.spec import DataSpec, split_series


def _table(spec: DataSpec, folder: Path, frame: pd.DataFrame | None) -> pd.DataFrame:
    if frame is not None:
        return frame
    if spec.sources:
        return pd.read_csv(bundled("data") / f"{spec.sources[0]}.csv")
    return pd.read_csv(folder / spec.files[0].path)


def list_regions(spec: DataSpec, folder: Path, frame: pd.DataFrame | None = None) -> list[str]:
    names = set(_table(spec, folder, frame)[spec.region_column or "State"])
    return sorted(names - {"India", "State Unassigned"})


def load_data(
    spec: DataSpec,
    folder: Path,
    wanted: Mapping[str, str] | None = None,
    frame: pd.DataFrame | None = None,
) -> Dataset:
    table = _table(spec, folder, frame)
    columns = {name: split_series(text) for name, text in spec.series.items()}
    if "Confirmed" in table:
        known = {"cases": "Confirmed", "recoveries": "Recovered", "deaths": "Deceased"}
        columns |= {name: (column, "total") for name, column in known.items()}
    for name, kind in (wanted or {}).items():
        columns.setdefault(name, (name, "current" if kind == "current" else "new"))
    if spec.region:
        table = table[table[spec.region_column or "State"] == spec.region]
    clock = spec.time_column or ("day" if spec.sources else None)
    dated = clock is None
    times = table[clock] if clock else pd.to_datetime(table[spec.date_column or "Date"])
    series = {}
    for name, (column, kind) in columns.items():
        t, v = as_numbers(times.to_numpy()), table[column].to_numpy(float)
        step = np.median(np.diff(t))
        opens, totals, before = t - (dated if kind == "current" else step), np.empty(0), None
        if kind == "total":
            opens, t, totals, before, v = t[:-1], t[1:], v[1:], float(v[0]), np.diff(v)
        start, end = as_times(opens + dated, dated), as_times(t, dated)
        series[name] = Series(name, kind, start, end, v, before, totals)
    dataset = Dataset(spec.region, series, spec.population, dated, _policies=spec.policies)
    dataset = dataset.between(spec.start, spec.end)
    return dataset.weekly(spec.week_ends) if spec.weekly else dataset
