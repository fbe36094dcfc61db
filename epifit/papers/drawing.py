"""What the papers' sections of the report share."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from epifit.analysis.sweep import Sweep
from epifit.papers.checks import shown
from epifit.report.page import Page


def label(axes: Axes, title: str, x: str = "t") -> None:
    axes.set_title(title, fontsize=10)
    axes.set_xlabel(x, fontsize=9)
    axes.yaxis.get_offset_text().set_fontsize(8)


def legend(axes: Axes, **options: Any) -> None:
    axes.legend(fontsize=8, frameon=False, **options)


def draw_columns(axes: Axes, frame: pd.DataFrame, title: str, x: str = "t") -> None:
    axes.plot(frame, label=list(frame.columns))
    label(axes, title, x)
    legend(axes)


def draw_sweep(axes: Axes, sweep: Sweep, state: str, title: str) -> None:
    names = [f"{sweep.parameter} = {level:g}" for level in sweep.levels]
    runs = sweep.trajectories
    draw_columns(axes, pd.DataFrame(runs[state].T, runs.times, names), f"{title}: {state}")


def side_by_side(
    page: Page, published: pd.DataFrame, computed: pd.DataFrame, *, relative: float, digits: int
) -> None:
    """The published table, with our value in brackets wherever the two differ."""
    theirs, ours = (frame.map(shown, digits=digits) for frame in (published, computed))
    agree = (published - computed).abs() <= relative * computed.abs()
    table = theirs.where(agree, theirs + " [" + ours + "]").reset_index()
    page.table(table.map(shown))
