"""A computed verdict on each claim of the paper."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from affgeom.benchmark.claims.bootstrap import MIN_SCENES, paired_effect, verdict
from affgeom.benchmark.claims.catalogue import CLAIMS, Claim


def judge(claim: Claim, table: pd.DataFrame | None, seed: int = 0) -> dict[str, Any]:
    """One row of `claims.csv`, from the table behind the claim's figure."""
    effect = paired_effect(pd.DataFrame() if table is None or table.empty else claim.contrast(table), seed)
    if claim.unit == "factor":
        effect = effect._replace(
            value=math.exp(effect.value), low=math.exp(effect.low), high=math.exp(effect.high)
        )
    few = f"fewer than {MIN_SCENES} scenes" if effect.scenes else "not measured on these data"
    return {
        "claim": claim.name,
        "statement": claim.statement,
        "section": f"§{claim.section}" if claim.section[0].isdigit() else claim.section,
        "figure": claim.figure,
        "measure": claim.measure,
        "unit": claim.unit,
        "claimed_above": claim.above,
        "claimed_below": claim.below,
        "effect": effect.value,
        "low": effect.low,
        "high": effect.high,
        "pairs": effect.pairs,
        "scenes": effect.scenes,
        "verdict": verdict(effect, claim.above, claim.below),
        "note": few if effect.scenes < MIN_SCENES else "",
    }


def judge_all(tables: Mapping[str, pd.DataFrame], seed: int = 0) -> pd.DataFrame:
    """`tables` maps a figure's name to its experiment's table."""
    return pd.DataFrame([judge(claim, tables.get(claim.figure), seed) for claim in CLAIMS])
