"""One planted mistake, adjusted and judged."""

from dataclasses import dataclass
from zlib import crc32

import numpy as np
import pandas as pd

import adjust
from benchmarks.mistakes.jobs import FAMILIES
from benchmarks.mistakes.plants import plant

# Twice the shift of w that is found four times in five among a hundred readings.
TWICE_DETECTABLE = 2 * (3.47 + 0.84)


@dataclass(frozen=True)
class Outcome:
    family: str
    sort: str
    seed: int
    option: str
    # Beyond twice its detectable size; and besides that, no other mistake has the same effect.
    large: bool
    can_tell: bool
    findings: int
    right: bool
    # The χ² test passes, a point is over five sigmas off, and no rival is named.
    quietly_wrong: bool
    account: str


def findings_of(result: adjust.Result) -> pd.DataFrame:
    data, tables = result.dataset, []
    for dimension in ("blunder", "mistake"):
        names = {
            name: name.removeprefix(f"{dimension}_")
            for name in data
            if name.startswith(f"{dimension}_") and data[name].dims == (dimension,)
        }
        tables += [data[list(names)].to_dataframe().rename(columns=names)] if names else []
    return pd.concat(tables) if tables else pd.DataFrame()


def run(family: str, sort: str, seed: int, option: str) -> Outcome | None:
    """`option` is snoop, robust or plain."""
    job = FAMILIES[family](np.random.default_rng([seed, crc32(f"{family} {sort}".encode())]))
    planted = plant(job, sort)
    if planted is None:
        return None
    large = planted.signal > TWICE_DETECTABLE
    known = {
        "family": family,
        "sort": sort,
        "seed": seed,
        "option": option,
        "large": large,
        "can_tell": large and planted.distinct,
    }
    network = adjust.Network(planted.observations, planted.points, **job.settings)
    try:
        result = network.adjust(snoop=option == "snoop", robust=option == "robust")
    except adjust.SolveError as error:
        return Outcome(**known, findings=0, right=False, quietly_wrong=False, account=str(error)[:300])
    findings = findings_of(result)
    first = findings.iloc[0] if len(findings) else None
    right = (
        first is not None
        and first["action"] != "not located"
        and any(all(first[name] == cell for name, cell in expected.items()) for expected in planted.expected)
    )
    axes = ["h"] if job.levelling else ["e", "n", "h"]
    points = result.points.reindex(job.ids)
    sigma = points[[f"sigma_{axis}" for axis in axes]].to_numpy()
    # A control point that is off stays off unless it is released, and then has a sigma.
    off = (np.abs(points[axes].to_numpy() - job.truth[:, -len(axes) :]) > 5 * sigma) & (sigma > 0)
    warned = bool(len(findings) and findings["rivals"].any()) or any("told apart" in line for line in result.warnings)
    quietly_wrong = bool(result.summary["global_test"] != "too large" and off.any() and not warned)
    return Outcome(
        **known,
        findings=len(findings),
        right=bool(right),
        quietly_wrong=quietly_wrong,
        account=f"Planted {planted.expected}. Found: {'; '.join(findings.get('description', ()))}",
    )
