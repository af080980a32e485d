"""Accuracy against time for affgeom and its rivals."""

import json
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from affgeom.benchmark.figures import style
from affgeom.benchmark.provenance import versions
from affgeom.benchmark.rivals import METHODS
from affgeom.benchmark.scores import DEGREE_LIMIT, PIXEL_LIMIT, accuracy

_MARKERS = dict(zip(METHODS, "**ooosD^^", strict=False))


def summarise(trials: pd.DataFrame) -> pd.DataFrame:
    """A row for each threshold tried. `tuned` marks each method's most accurate one."""
    is_planar = trials["problem"] == "homography"
    errors = trials["error"].where(is_planar, trials["pose_error"])
    trials = trials.assign(
        auc=accuracy(errors, np.where(is_planar, PIXEL_LIMIT, DEGREE_LIMIT)),
        lost=trials["status"].isin(["crashed", "timed_out"]),
        failed=trials["status"] != "success",
    )
    trials["ms"] = 1e3 * trials["seconds"].mask(trials["lost"])
    summary = trials.groupby(["problem", "method", "threshold"], dropna=False).agg(
        pairs=("auc", "size"),
        auc=("auc", "mean"),
        mean_ms=("ms", "mean"),
        failed=("failed", "sum"),
        crashed_or_hung=("lost", "sum"),
    )
    summary = summary.reset_index()
    summary["tuned"] = summary.index.isin(summary.groupby(["problem", "method"])["auc"].idxmax())
    known = versions()
    summary["version"] = [known.get(METHODS[name].package) for name in summary["method"]]
    summary["settings"] = [json.dumps(METHODS[name].settings) for name in summary["method"]]
    return summary


def rivals(trials: pd.DataFrame, **_: Any) -> tuple[Figure, pd.DataFrame]:
    summary = summarise(trials)
    problems = [problem for problem in style.PROBLEMS if (summary["problem"] == problem).any()]
    figure, grid = style.panels(1, len(problems))
    figure.set_figheight(3.8)
    marks: dict[str, dict[str, Any]] = {
        name: {
            "color": colour,
            "marker": _MARKERS.get(name, "P"),
            "ms": 12 if "affgeom" in name else 7,
            "ls": "",
        }
        for name, colour in style.colours(METHODS).items()
        if (summary["method"] == name).any()
    }
    for axes, problem in zip(grid[0], problems, strict=True):
        for name, rows in summary[summary["problem"] == problem].groupby("method"):
            mark = marks[str(name)]
            axes.plot(rows["mean_ms"], rows["auc"], ".-", color=mark["color"], alpha=0.35, linewidth=0.8)
            axes.plot(*rows.loc[rows["tuned"], ["mean_ms", "auc"]].iloc[0], **mark, zorder=3)
        limit = f"{PIXEL_LIMIT:g} px" if problem == "homography" else f"{DEGREE_LIMIT:g}° of pose error"
        axes.set(title=style.PROBLEMS[problem], xlabel="mean time (ms)", ylabel=f"AUC up to {limit} (%)")
        style.log_axis(axes)
    style.legend(figure, list(marks.items()), 5 if len(problems) > 2 else 3)
    return figure, summary
