"""Draw accuracy against time from the scoreboard's results.

python ../shared/tools/scoreboard.py ../shared/matches --json scoreboard.json
python benchmarks/plot_scoreboard.py scoreboard.json docs/images/scoreboard.png
"""

import json
import sys
from pathlib import Path

import matplotlib.pyplot as plt

TITLES = {"H": "Homography", "F": "Fundamental matrix", "E": "Essential matrix"}
STYLES = {  # Okabe and Ito's colours
    "affgeom": ("#D55E00", "o"),
    "affgeom-points": ("#D55E00", "s"),
    "opencv-prosac": ("#0072B2", "o"),
    "opencv-magsac": ("#0072B2", "s"),
    "opencv-ransac": ("#0072B2", "^"),
    "poselib": ("#009E73", "D"),
    "superansac": ("#CC79A7", "P"),
    "gcransac-points": ("#555555", "s"),
    "gcransac-affine": ("#555555", "o"),
}


def main(results: str, picture: str) -> None:
    rows = [row for row in json.loads(Path(results).read_text()) if row["ratio"] == 0.8]
    figure, panels = plt.subplots(1, 3, figsize=(11, 3.7), layout="constrained")
    for panel, (problem, title) in zip(panels, TITLES.items(), strict=True):
        for row in rows:
            if row["problem"] == problem:
                colour, marker = STYLES[row["method"]]
                panel.scatter(
                    row["ms"],
                    row["auc"],
                    s=60,
                    c=colour,
                    marker=marker,
                    edgecolors="white",
                    label=row["method"],
                )
        panel.set(title=title, xscale="log", xlabel="mean time a pair, ms")
        panel.xaxis.set_major_formatter("{x:g}")
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("accuracy (AUC, %)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
