"""A finished backtest."""

import html
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from epifit.base.errors import InputError, shorten, suggest
from epifit.base.files import PathLike
from epifit.base.folders import claim_folder, replace_results
from epifit.base.numbers import readable
from epifit.base.tables import csv_text
from epifit.forecast.plan import BASELINE, OWN, Plan
from epifit.forecast.scores import mean_scores
from epifit.inference.summarise import plain_json

_GROUPS = ("horizon", "region", "half", "forecast_date", "target_end_date")


class Backtest:
    """What `backtest` returns.

    Attributes:
        baseline: What ``relative_wis`` is relative to: ``persistence``, or a hub's model.
        refits: A row for each region and forecast_date, with its data (``snapshot`` or ``final``),
            its status (``converged``, ``not converged`` or ``failed``) and a failure's reason.
        warnings: What to know before using the scores.
    """

    def __init__(
        self,
        plan: Plan,
        scores: pd.DataFrame,
        quantiles: pd.DataFrame,
        refits: pd.DataFrame,
        baseline: str,
        codes: Mapping[str, str],
        grave: list[str],
        notes: list[str],
        seed: int,
    ) -> None:
        self.baseline: str = baseline
        self.refits: pd.DataFrame = refits
        self.warnings: list[str] = grave + notes
        self._plan, self._each, self._quantiles = plan, scores, quantiles
        self._codes, self._grave, self._seed = codes, grave, seed

    def scores(
        self, by: Sequence[str] = (), *, scale: Literal["natural", "log"] = "natural"
    ) -> pd.DataFrame:
        """Mean scores, as from `score`, by series and model: epifit, any rivals, the baseline.

        ``by`` splits them further, by any of horizon, region, half (of the forecast dates),
        forecast_date and target_end_date.
        """
        groups = [by] if isinstance(by, str) else list(dict.fromkeys(by))
        for name in groups:
            if name not in _GROUPS:
                raise InputError(f"by: no column {shorten(name)}. {suggest(str(name), _GROUPS)}")
        if scale not in ("natural", "log"):
            raise InputError(f"scale is {shorten(scale)}. Choose natural or log.")
        chosen = self._each[self._each["scale"] == scale]
        ordered = chosen.astype({"model": pd.CategoricalDtype(chosen["model"].unique())})
        return mean_scores(ordered, ["series", *groups, "model"]).astype({"model": str})

    def to_hub(self) -> pd.DataFrame:
        """All of epifit's forecasts as a hubverse table, with the hub's codes where known."""
        table = self._quantiles
        return table.assign(
            location=table["location"].map(lambda region: self._codes.get(region, region)),
            target=table["target"].map(self._plan.targets),
        )

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write scores.json, scores.csv (each forecast), quantiles.csv and refits.csv.

        An earlier backtest of the same study is replaced. Other content needs ``overwrite``.
        """
        claimed = claim_folder(folder, folder_owner(self._plan), overwrite=overwrite)
        replace_results(claimed, self._write)
        return claimed

    def __repr__(self) -> str:
        columns = ["series", "model", "n", "wis", "relative_wis", "coverage50", "coverage95"]
        table = self.scores()[columns].to_string(index=False, float_format=readable)
        heading = f"{self._plan.title}: scores relative to {self.baseline}"
        return "\n".join([heading, table, *(f"- {line}" for line in self.warnings)])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def _summary(self) -> dict[str, Any]:
        def entries(table: pd.DataFrame, key: str, series: str) -> dict[str, Any]:
            rows = table[table["series"] == series].drop(columns="series")
            if key != "model":
                rows = rows[rows["model"] == OWN].drop(columns="model")
            return {str(row.pop(key)): row for row in rows.to_dict("records")}

        statuses = self.refits["status"]
        shared = {
            "baseline": self.baseline,
            "refits": len(statuses),
            "failed": (statuses == "failed").sum(),
            "not_converged": (statuses == "not converged").sum(),
            "warnings": self.warnings,
            "seed": self._seed,
        }
        summary = {}
        for series in self._each["series"].unique():
            models = entries(self.scores(), "model", series)
            own, baseline = models.pop(OWN), models.pop(BASELINE)
            summary[series] = own | shared | {"baseline_wis": baseline["wis"], "rivals": models}
            summary[series]["log"] = entries(self.scores(scale="log"), "model", series)[OWN]
            for key in ("half", "horizon", "region"):
                summary[series][f"by_{key}"] = entries(self.scores(key), key, series)
        return plain_json(summary)

    def _write(self, folder: Path) -> None:
        texts = {
            "scores.json": json.dumps(self._summary(), indent=1, allow_nan=False) + "\n",
            "scores.csv": csv_text(self._each),
            "quantiles.csv": csv_text(self.to_hub()),
            "refits.csv": csv_text(self.refits),
        }
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8", newline="")


def folder_owner(plan: Plan) -> str:
    return " ".join(f"backtest of {plan.title}".split())
