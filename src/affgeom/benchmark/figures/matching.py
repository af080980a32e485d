"""What symmetric least-squares matching improves, and the precision that it predicts."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from affgeom.benchmark.figures import style

_GEOMETRIES = {"epipolar": "Against the true epipolar geometry", "homography": "Against the true homography"}
_PARTS = {"p": "-", "a": (0, (1, 1))}
_BEFORE, _AFTER, _RATIO = style.COLOURS[0], style.COLOURS[3], style.COLOURS[2]


def refinement(matches: pd.DataFrame, **_: Any) -> tuple[Figure, pd.DataFrame]:
    geometries = [name for name in _GEOMETRIES if (matches["geometry"] == name).any()]
    figure, grid = style.panels(len(geometries), 3, sharey=True)
    for (ratios, *distances), geometry in zip(grid, geometries, strict=True):
        rows = matches[matches["geometry"] == geometry]
        ratios.axvline(1, color="#999999", linewidth=0.8)
        for axes, part, name in zip(distances, _PARTS, ("points", "affinities"), strict=True):
            style.cdf(ratios, rows[f"r_{part}"], (0.02, 200), color=_RATIO, linestyle=_PARTS[part])
            for stage, colour in (("before", _BEFORE), ("after", _AFTER)):
                style.cdf(axes, rows[f"d_{part}_{stage}"], (0.005, 30), color=colour, linestyle=_PARTS[part])
            axes.set_xlabel(f"inconsistency d_{part} of the {name}")
        ratios.set(xlabel="improvement r = d before / d after", ylabel="share of matches")
        distances[0].set_title(_GEOMETRIES[geometry])
        for axes in (ratios, *distances):
            style.log_axis(axes)
    colours = {"improvement": _RATIO, "before": _BEFORE, "after": _AFTER}
    entries: list[tuple[str, dict[str, Any]]]
    entries = [(name, {"color": colour, "linewidth": 4}) for name, colour in colours.items()]
    entries += [(name, {"color": "k", "ls": _PARTS[name[0]]}) for name in ("points", "affinities")]
    style.legend(figure, entries)

    grouped = matches.groupby("dataset", sort=False)
    columns = ["r_p", "r_a", "d_p_before", "d_p_after", "d_a_before", "d_a_after"]
    counts = pd.DataFrame({"matches": grouped.size(), "refined_percent": 100 * grouped["refined"].mean()})
    return figure, counts.join(grouped[columns].median().add_prefix("median_")).reset_index()


def precision(matches: pd.DataFrame, **_: Any) -> tuple[Figure, pd.DataFrame]:
    rows = matches[matches["sigma_affinity"].notna()]
    if rows.empty:
        return style.notice("No match was refined."), pd.DataFrame({"matches": [0]})
    rows = rows.assign(
        normalised_affinity=rows["window"] ** 2 * rows["sigma_affinity"],
        normalised_shift=rows["window"] * rows["sigma_shift"],
        scale_near=2 ** (np.round(2 * np.log2(rows["scale"])) / 2),
    )
    labels = {
        "sigma_affinity": "affinity: deviation",
        "sigma_shift": "shift: deviation (px)",
        "normalised_affinity": "affinity: N² \N{MULTIPLICATION SIGN} deviation",
        "normalised_shift": "shift: N \N{MULTIPLICATION SIGN} deviation",
    }
    grouped = rows.groupby("scale_near")
    summary = grouped[["window", *labels, "variance_factor"]].median().add_prefix("median_")
    summary.insert(0, "matches", grouped.size())
    ideal = rows[list(labels)].div(np.sqrt(rows["variance_factor"]), axis=0)
    summary = summary.join(ideal.groupby(rows["scale_near"]).median().add_prefix("unscaled_"))
    trend = summary[summary["matches"] >= 5]
    shown = rows.sample(min(len(rows), 6000), random_state=0)
    figure, grid = style.panels(2, 2, sharex=True)
    for axes, (column, label), claimed in zip(
        grid.flat, labels.items(), (0.01, 0.1, None, None), strict=True
    ):
        axes.scatter(shown["scale"], shown[column], 3, style.COLOURS[5], alpha=0.3, lw=0, rasterized=True)
        axes.plot(trend.index, trend[f"median_{column}"], "o-", color=style.COLOURS[0], markersize=3)
        axes.plot(trend.index, trend[f"unscaled_{column}"], "s-", color=_RATIO, markersize=3)
        level = claimed or rows[column].mean()
        axes.axhline(level, color=_AFTER if claimed else "k", linestyle=":" if claimed else "--", lw=1.2)
        low, high = style.span([*rows[column].quantile([0.001, 0.999]), *trend[f"unscaled_{column}"]])
        axes.set(
            ylabel=label, xlim=style.span(rows["scale"]), ylim=(min(low, level / 2), max(high, level * 2))
        )
        style.log_axis(axes, "x")
        style.log_axis(axes, "y")
    for axes in grid[1]:
        axes.set_xlabel("keypoint scale (px)")
    style.legend(
        figure,
        [
            ("a match", {"color": style.COLOURS[5], "marker": ".", "ls": ""}),
            ("median", {"color": style.COLOURS[0]}),
            ("without the variance factor", {"color": _RATIO}),
            ("the paper's bound", {"color": _AFTER, "ls": ":"}),
            ("mean", {"color": "k", "ls": "--"}),
        ],
        columns=3,
    )
    return figure, summary.reset_index()
