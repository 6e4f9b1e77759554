"""The report of a simulation as plain text."""

from typing import Any

import numpy as np

from adjust.report.display import Display, bullets, fixed, page, paragraph, table
from adjust.studies.coverage import METHODS, REGIONS, Coverage

MOST_POINTS = 12
_NAMES = {"plan": "ellipses", "h": "height intervals"}


def text_report(study: Coverage, *, whole: bool = False) -> str:
    """With `whole`, no table is cut short."""
    record, facts = study._record, study.summary
    display = Display(record["settings"], record["gama"])
    regions = [region for region in REGIONS if facts[f"points_{region}"]]
    return page(
        [
            [record["title"]] if record["title"] else [],
            paragraph(_verdict(facts, regions), "", ""),
            bullets("Warnings", record["warnings"] if whole else []),
            _overall(facts, regions, display),
            *(_points(study, region, display, whole) for region in regions),
            bullets("Notes", record["notes"]),
        ]
    )


def _percent(share: float) -> str:
    return fixed(100 * share, 1)


def _verdict(facts: dict[str, Any], regions: list[str]) -> str:
    sentences = [f"Simulated surveys: {facts['draws']:,}, from seed {facts['seed']}."]
    for region in regions:
        share = facts[f"coverage_{region}"]
        agrees = abs(share - facts["confidence"]) <= 3 * facts[f"coverage_sigma_{region}"]
        sentences.append(
            f"The {100 * facts['confidence']:g} % {_NAMES[region]} hold the truth in {_percent(share)} % of cases, "
            f"{'as stated within' if agrees else 'which is off by MORE than'} three sigmas of sampling. Those of a "
            f"conventional adjustment hold it in {_percent(facts[f'conventional_coverage_{region}'])} %."
        )
    return " ".join(sentences)


def _overall(facts: dict[str, Any], regions: list[str], display: Display) -> list[str]:
    rows = [
        [
            _NAMES[region],
            "conventional" if method else "full covariance",
            f"{facts[f'points_{region}']:,}",
            f"{_percent(facts[f'{method}coverage_{region}'])} ± {100 * facts[f'{method}coverage_sigma_{region}']:.2f}",
            *(display.small_length(facts[f"{method}{figure}_{region}"]) for figure in ("sigma", "rms")),
        ]
        for region in regions
        for method in METHODS
    ]
    return [
        f"Coverage in %, with its sampling sigma; stated σ and actual errors as RMS in {display.small_length_unit}",
        *table(["Regions", "Adjustment", "points", "coverage", "stated", "actual"], rows, (0, 1)),
        "  A conventional adjustment has the same variances, and takes all readings as independent.",
    ]


def _points(study: Coverage, region: str, display: Display, whole: bool) -> list[str]:
    points, facts = study._tables["point"].dropna(subset=f"coverage_{region}"), study.summary
    ending = []
    if len(points) > MOST_POINTS and not whole:
        ending = [
            f"  These are the {MOST_POINTS} weakest of {len(points):,} points. -o report.txt and --json have all."
        ]
        points = points.nlargest(MOST_POINTS, f"sigma_{region}")
    shown = (("coverage", _percent), ("sigma", display.small_length), ("rms", display.small_length))
    rows = [
        [row["point"], *(show(row[f"{method}{figure}_{region}"]) for method in METHODS for figure, show in shown)]
        for row in points.to_dict("records")
    ]
    chance = 100 * np.sqrt(facts["confidence"] * (1 - facts["confidence"]) / facts["draws"])
    return [
        f"{_NAMES[region].capitalize()} by point (sampling moves a coverage by about ± {chance:.1f})",
        *table(["Point", "coverage", "stated", "actual", "conventional: coverage", "stated", "actual"], rows),
        *ending,
    ]
