"""A finished fit."""

import html
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epifit.base.arrays import Floats
from epifit.base.errors import EpifitWarning, InputError, shorten, suggest
from epifit.base.files import PathLike
from epifit.base.folders import claim_folder, replace_results
from epifit.base.numbers import readable
from epifit.inference import arviz_bridge
from epifit.inference.groups import stored_names
from epifit.inference.storage import folder_owner, keep_edited_study, read_fit, write_fit
from epifit.inference.study import Study

_COLUMNS = ["mean", "sd", "q025", "q50", "q975", "ess", "rhat"]
_FORMATS = dict.fromkeys(_COLUMNS, readable) | {"rhat": lambda value: readable(value, 4)}


class Fit:
    """What `fit` returns and `open_fit` reads.

    Attributes:
        study: What was fitted, with its data and seed.
    """

    def __init__(
        self, study: Study, summary: dict[str, Any], groups: Mapping[str, xr.Dataset]
    ) -> None:
        self.study = study
        self._summary, self._groups = summary, dict(groups)

    @property
    def converged(self) -> bool:
        """Whether R-hat and the effective sample size passed, or a Laplace fit its own check."""
        return bool(self._summary["converged"])

    @property
    def warnings(self) -> list[str]:
        """What to know before using the numbers, the gravest first."""
        return list(self._summary["warnings"])

    def summary(self) -> pd.DataFrame:
        """A row for each fitted and derived quantity: mean, sd, q025, q50, q975, ess and rhat."""
        self._warn_if_unconverged()
        return self._table()

    def goodness(self, *, held_out: bool = False) -> pd.DataFrame:
        """A row for each series: n, rmse, mae, r2, coverage50, coverage95, autocorrelation and
        log_score, on the fitted values or on the ``held_out`` final window."""
        self._warn_if_unconverged()
        return _frame(self._summary["holdout" if held_out else "goodness"])

    def optimum(self) -> pd.DataFrame:
        """A row for each parameter: the best-fitting value, its standard error se (NaN where there
        is none), and whether it is on_bound and whether the data moved it."""
        self._warn_if_unconverged()
        return self._optimum()

    def reproduction(self) -> pd.DataFrame:
        """R0 and Rt through time: date (or t), quantity, q025, q25, q50, q75, q975, and whether
        that time rests on partial data. Empty where R0 is undefined."""
        self._warn_if_unconverged()
        return self._reproduction()

    def draws(self, name: str) -> Floats:
        """Shape (draws,); or (draws, knots) for a parameter that varies in time."""
        self._warn_if_unconverged()
        return self._draws(name)

    def to_arviz(self) -> Any:
        """ArviZ data with the groups posterior, log_likelihood, posterior_predictive and
        observed_data: InferenceData under ArviZ 0.23, and a DataTree under 1.x."""
        self._warn_if_unconverged()
        wanted = ("posterior", "log_likelihood", "posterior_predictive", "observed_data")
        return arviz_bridge.container({name: self._groups[name].copy() for name in wanted})

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write summary.json, posterior.nc, and the study with its data.

        An earlier fit of a study with the same title is replaced. Any other content of the
        folder needs ``overwrite``.
        """
        claimed = claim_folder(folder, folder_owner(self.study), overwrite=overwrite)
        keep_edited_study(claimed)
        replace_results(claimed, self._write)
        return claimed

    def __repr__(self) -> str:
        notes = [f"- {line}" for line in self.warnings[not self.converged :]]
        return "\n".join([self._verdict(), self._table_text(), *notes])

    def _repr_html_(self) -> str:
        table = self._headline_table().to_html(formatters=_FORMATS)
        notes = [f"<li>{html.escape(line)}</li>" for line in self.warnings[not self.converged :]]
        return f"<p><b>{html.escape(self._verdict())}</b></p>{table}<ul>{''.join(notes)}</ul>"

    def _table_text(self) -> str:
        return self._headline_table().to_string(formatters=_FORMATS)

    def _verdict(self) -> str:
        if not self.converged:
            return self.warnings[0]
        sampler = self._summary["sampler"]
        if sampler["method"] == "laplace":
            return (
                f"The Laplace approximation passed its check (Pareto k {sampler['pareto_k']:.2f})."
            )
        rhat, ess = sampler["rhat"], sampler["ess"]
        return f"Converged: R-hat at most {rhat:.3f}, at least {ess:,.0f} effective draws."

    def _table(self) -> pd.DataFrame:
        return _frame(self._summary["parameters"] | self._derived())[_COLUMNS].astype(float)

    def _optimum(self) -> pd.DataFrame:
        return _frame(self._summary["optimum"]["parameters"])

    def _derived(self) -> dict[str, dict[str, Any]]:
        return {self.study._derived_label(n): e for n, e in self._summary["derived"].items()}

    def _headline_table(self) -> pd.DataFrame:
        """Without the knots and weekday effects, where there are too many to read."""
        table = self._table()
        return table if len(table) <= 25 else table[~table.index.str.endswith("]")]

    def _reproduction(self) -> pd.DataFrame:
        timeline = self.study._timeline
        clock, bands = "date" if timeline.origin else "t", ["q025", "q25", "q50", "q75", "q975"]
        if (curves := self._groups.get("reproduction")) is None:
            return pd.DataFrame(columns=[clock, "quantity", *bands, "partial"])
        parts = [
            {clock: timeline.closing(curves["time"].values), "quantity": name}
            | dict(zip(bands, curves[name].values, strict=True))
            | {"partial": curves["partial"].values}
            for name in ("R0", "Rt")
        ]
        return pd.concat(map(pd.DataFrame, parts), ignore_index=True)

    def _draws(self, name: str) -> Floats:
        defined = [key for key, entry in self._derived().items() if entry["q50"] is not None]
        names = stored_names([*(u.name for u in self.study._unknowns), *defined])
        if name not in names:
            raise InputError(f"the fit has no draws of {shorten(name)}. {suggest(name, names)}")
        values = self._groups["posterior"][names[name]].values
        return values.reshape(-1, *values.shape[2:]).copy()

    def _sets(self) -> Floats:
        """All draws as (draws, dimensions), which `Posterior.values` and `Space.to_z` take."""
        blocks = [(unknown, self._draws(unknown.name)) for unknown in self.study._unknowns]
        return np.hstack(
            [unknown.columns(draws.reshape(len(draws), -1)) for unknown, draws in blocks]
        )

    def _series(self, group: str, series: str) -> Floats:
        """One observed series in a group, with chains and draws merged."""
        values = self._groups[group][stored_names(self.study._reportings)[series]].values
        return values.reshape(-1, values.shape[-1]) if values.ndim > 1 else values

    def _write(self, folder: Path) -> None:
        write_fit(folder, self.study, self._summary, self._groups)

    def _warn_if_unconverged(self) -> None:
        if not self.converged:
            warnings.warn(self.warnings[0], EpifitWarning, stacklevel=3)


def open_fit(folder: PathLike) -> Fit:
    """Read a saved fit. It needs nothing outside its folder."""
    return Fit(*read_fit(Path(folder)))


def _frame(rows: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    filled = {
        name: {k: np.nan if v is None else v for k, v in row.items()} for name, row in rows.items()
    }
    return pd.DataFrame.from_dict(filled, orient="index")
