"""The report of a simulation."""

from typing import Any

import numpy as np

from adjust import units
from adjust.metrology.rounding import fixed
from adjust.outcome import Tabulated, data_of
from adjust.report.charts import level, thinned
from adjust.report.parts import Chart, Extent, Mark, Report, Section, cut_short, percent
from adjust.report.user_units import Display
from adjust.studies.coverage import METHODS, REGIONS

MOST_POINTS = 12
_NAMES = {"plan": "ellipses", "h": "height intervals"}


def report(study: Tabulated, extent: Extent) -> Report:
    facts, display = study.summary, Display(data_of(study).record)
    regions = [region for region in REGIONS if facts[f"points_{region}"]]
    sections = [_overall(facts, regions, display), *(_points(study, region, display, extent) for region in regions)]
    verdict = _verdict(facts, regions)
    return Report(
        "Coverage by simulation", verdict, [], sections, lambda: [_chart(study, at, display) for at in regions]
    )


def _chart(study: Tabulated, region: str, display: Display) -> Chart:
    points, unit = data_of(study).tables["point"].dropna(subset=f"coverage_{region}"), display.small_length_unit
    chosen, caption = thinned(1 - points[f"conventional_coverage_{region}"].to_numpy())
    sigma = points[f"sigma_{region}"].to_numpy()[chosen] / units.size_of(unit, "length")
    full, conventional = (100 * points[f"{method}coverage_{region}"].to_numpy()[chosen] for method in METHODS)
    marks = [
        level(sigma, 100 * study.summary["confidence"], "claimed"),
        Mark("points", sigma, full, label="full covariance"),
        Mark("flagged", sigma, conventional, label="conventional"),
    ]
    return Chart(f"Coverage of {_NAMES[region]}", f"the point's σ, {unit}", "coverage, %", marks, caption)


def _percent(share: float) -> str:
    return fixed(100 * share, 1)


def _verdict(facts: dict[str, Any], regions: list[str]) -> str:
    sentences = [f"Simulated surveys: {facts['draws']:,}, from seed {facts['seed']}."]
    for region in regions:
        share = facts[f"coverage_{region}"]
        agrees = abs(share - facts["confidence"]) <= 3 * facts[f"coverage_sigma_{region}"]
        sentences.append(
            f"The {percent(facts['confidence'])} {_NAMES[region]} hold the truth in {_percent(share)} % of cases, "
            f"{'as stated within' if agrees else 'which is off by MORE than'} three sigmas of sampling. Those of a "
            f"conventional adjustment hold it in {_percent(facts[f'conventional_coverage_{region}'])} %."
        )
    return " ".join(sentences)


def _overall(facts: dict[str, Any], regions: list[str], display: Display) -> Section:
    rows = [
        [
            _NAMES[region],
            "conventional" if method else "full covariance",
            f"{facts[f'points_{region}']:,}",
            f"{_percent(facts[f'{method}coverage_{region}'])} ± "
            + fixed(100 * facts[f"{method}coverage_sigma_{region}"], 2),
            *(display.small_length(facts[f"{method}{figure}_{region}"]) for figure in ("sigma", "rms")),
        ]
        for region in regions
        for method in METHODS
    ]
    return Section(
        f"Coverage in %, with its sampling sigma; stated σ and actual errors as RMS in {display.small_length_unit}",
        ["Regions", "Adjustment", "points", "coverage", "stated", "actual"],
        rows,
        (0, 1),
        ["A conventional adjustment has the same variances, and takes all readings as independent."],
    )


def _points(study: Tabulated, region: str, display: Display, extent: Extent) -> Section:
    points, facts = data_of(study).tables["point"].dropna(subset=f"coverage_{region}"), study.summary
    total, count = len(points), extent.rows(len(points), MOST_POINTS)
    points = points if count == total else points.nlargest(count, f"sigma_{region}")
    shown = (("coverage", _percent), ("sigma", display.small_length), ("rms", display.small_length))
    rows = [
        [row["point"], *(show(row[f"{method}{figure}_{region}"]) for method in METHODS for figure, show in shown)]
        for row in points.to_dict("records")
    ]
    chance = 100 * np.sqrt(facts["confidence"] * (1 - facts["confidence"]) / facts["draws"])
    heading = f"{_NAMES[region].capitalize()} by point (sampling moves a coverage by about ± {fixed(chance, 1)})"
    header = ["Point", "coverage", "stated", "actual", "conventional: coverage", "stated", "actual"]
    return Section(heading, header, rows, remarks=cut_short(count, total, "weakest points"))
