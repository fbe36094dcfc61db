"""Figures of sweeps and of sensitivity indices."""

import textwrap
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epifit.analysis.indices import Sensitivity
from epifit.analysis.sweep import Sweep
from epifit.report.style import BLUE, GREY, RED, SKY, count_axis, panels, plain, time_axis

_MOST_IN_LEGEND = 8
_OUTCOMES = {"peak": "peak size", "peak_time": "peak time"}


def plot_sweep(sweep: Sweep) -> Figure:
    """Each output through time at every level, and R0 against the level where it is defined."""
    runs = sweep.trajectories
    count = len(runs.names) + bool(np.isfinite(sweep.R0).any())
    figure, grid = panels(count, columns=2 if count <= 4 else 3, width=10, height=2.9)
    order = np.argsort(sweep.levels)
    colours = np.empty((len(order), 4))
    colours[order] = matplotlib.colormaps["viridis"](np.linspace(0, 0.88, len(order)))
    named = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_IN_LEGEND)).astype(int)]
    marker = "o" if len(runs.times) == 1 else None
    for axes, name in zip(grid, runs.names, strict=False):
        for curve, colour in zip(runs[name], colours, strict=True):
            axes.plot(runs.times, curve, color=colour, linewidth=1.5, marker=marker)
        time_axis(axes, dated=False)
        count_axis(axes, name)
    if count > len(runs.names):
        _r0_panel(grid[-1], sweep, colours)
    figure.legend(
        [grid[0].lines[index] for index in named],
        [f"{level:.6g}" for level in sweep.levels[named]],
        title=plain(sweep.parameter),
        loc="outside right center",
        frameon=False,
    )
    figure.suptitle(plain(f"{sweep.model}: the effect of {sweep.parameter}"))
    return figure


def _r0_panel(axes: Axes, sweep: Sweep, colours: np.ndarray) -> None:
    order = np.argsort(sweep.levels)
    formal = np.array(sweep.R0_status) == "formal"
    axes.plot(sweep.levels[order], sweep.R0[order], color=GREY, linewidth=1, zorder=1)
    faces = np.where(formal[:, None], 1.0, colours)
    axes.scatter(
        sweep.levels, sweep.R0, facecolors=faces, edgecolors=colours.tolist(), linewidths=1.5
    )
    if formal.any():
        axes.set_title("open circles: formal, not a threshold", fontsize=9, color=GREY)
    else:
        axes.axhline(1, color=GREY, linestyle=":", linewidth=1)
    axes.set(xlabel=plain(sweep.parameter), ylabel="R0")
    axes.set_ylim(bottom=0)


def plot_sensitivity(result: Sensitivity) -> Figure:
    """A row for each outcome: Sobol indices beside PRCC, with 95% intervals."""
    outcomes = list(result.to_frame().groupby("outcome", sort=False))
    height = 1.2 + 0.3 * len(result.ranges)
    figure, grid = panels(2 * len(outcomes), columns=2, height=height)
    for (outcome, table), shares, ranks in zip(outcomes, grid[::2], grid[1::2], strict=True):
        table = table.sort_values("total")
        rows = np.arange(len(table))
        _bars(shares, table, "first", rows + 0.19, height=0.38, color=BLUE, label="alone")
        _bars(
            shares, table, "total", rows - 0.19, height=0.38, color=SKY, label="with interactions"
        )
        _bars(ranks, table, "prcc", rows, height=0.6, color=np.where(table["prcc"] < 0, BLUE, RED))
        label = plain(_OUTCOMES.get(str(outcome), outcome))
        shares.set_xlim(0, max(1.0, table["total_high"].max()))
        ranks.set_xlim(-1.03, 1.03)
        ranks.axvline(0, color=GREY, linewidth=0.8)
        for axes, measure in ((shares, "share of variance (Sobol)"), (ranks, "PRCC")):
            axes.set_yticks(rows, [plain(name) for name in table["parameter"]])
            axes.set_title(f"{label}: {measure}", fontsize=10, loc="left")
    figure.legend(
        *grid[0].get_legend_handles_labels(), loc="outside lower left", ncols=2, frameon=False
    )
    caveats = (textwrap.fill(note.split(". ")[0].rstrip(".") + ".", 110) for note in result.notes)
    title = "\n".join([f"Sensitivity of {result.subject}", *caveats])
    figure.suptitle(plain(title), fontsize=10)
    return figure


def _bars(axes: Axes, table: pd.DataFrame, column: str, rows: np.ndarray, **style: Any) -> None:
    axes.barh(rows, table[column], **style)
    axes.hlines(rows, table[f"{column}_low"], table[f"{column}_high"], color="black", linewidth=1)
