"""The report of a calibration: its certificate."""

import math
from typing import Any

import numpy as np

from adjust.exceptions import counted
from adjust.metrology.rounding import fixed, significant, stated
from adjust.network.model.certificate import ADDITIVE, SCALE
from adjust.outcome import Outcome, data_of
from adjust.report.charts import scatter
from adjust.report.parts import Chart, Extent, Mark, Report, Section, percent, warning_sentence

HEADINGS = {
    "full": "EDM test by the full procedure of ISO 17123-4",
    "simplified": "EDM test by the simplified procedure of ISO 17123-4",
    "baseline": "Baseline certificate",
    "instrument": "EDM calibration certificate",
}
_LINKS = {
    "full": "EDM test",
    "simplified": "EDM test",
    "baseline": "baseline",
    "instrument": "EDM calibration",
    "table": "baseline, as a table",
}
# Each test's question, its statistic, and the answers when it passes and when it does not.
_TESTS = {
    "sigma": ("Is s within the stated σ?", "χ²", "yes", "no"),
    "other_sample": ("Does s agree with the other sample?", "F", "yes", "no"),
    "correction": ("Could the additive correction be {expected} mm?", "t", "yes", "no"),
    "cyclic_1": ("Is there a first-order cyclic error?", "F", "no", "yes"),
    "cyclic_2": ("Is there a second-order cyclic error?", "F", "no", "yes"),
    "deviation": ("Is each deviation within the permitted?", "largest share", "yes", "no"),
}
_RULES = {
    "guarded": "it conforms if the error and its expanded uncertainty together stay within the limit over the whole "
    "range, and does not if the error exceeds the limit anywhere by more than that uncertainty",
    "simple": "it conforms if the error stays within the limit over the whole range, whatever the uncertainty",
}


def report(certificate: Outcome, extent: Extent) -> Report:
    document = dict(data_of(certificate).record.findings)
    verdict = "\n".join(filter(None, [_verdict(document), _finding(document), *warning_sentence(document["warnings"])]))
    parts = [Section("Summary", facts=_facts(document)), *_sections(document), _lines(document)]
    return Report(HEADINGS[document["procedure"]], verdict, _advice(document), parts, lambda: _charts(document))


def _short(value: float) -> str:
    return significant(value, 6, zeros=False)


def millimetres(metres: float | None) -> str:
    return "" if metres is None else fixed(1e3 * metres, 3)


def _in_unit(quantity: str, value: float) -> str:
    return fixed(1e6 * value, 3) if quantity == SCALE else millimetres(value)


def _facts(document: dict[str, Any]) -> dict[str, str]:
    height = document["reference_height"]
    entries = {
        "Laboratory": document["laboratory"],
        "Serial number": document["serial"] or "not stated",
        "Reflector": document["reflector"] or "not stated",
        "Date": document["date"] or "not stated",
        "Range": " to ".join(fixed(end, 1, ",") for end in document["range"]) + " m",
        "Unit length": document["unit_length"] and f"{_short(document['unit_length'])} m",
        "Reference height": None if height is None else f"{_short(height)} m",
    }
    if document["s"] is not None:
        entries["s of one line"] = (
            f"{millimetres(document['s'])} ± {millimetres(document['sigma_s'])} mm, "
            f"with {document['dof']} degrees of freedom"
        )
    if document["variance"]:
        entries["Uncertainties"] = (
            "a priori, from the stated errors"
            if document["variance"] == "apriori"
            else "a posteriori, from s; shared errors as stated"
        )
    return {name: text for name, text in entries.items() if text}


def _verdict(document: dict[str, Any]) -> str:
    if test := document["tests"].get("deviation"):
        limit = f"the permitted {document['settings']['tests']['permitted_deviation']}"
        if test["passed"]:
            return f"PASSED. Each line is within {limit} of its reference length."
        beyond = f"{sum(line['suspect'] for line in document['lines'])} of {counted(len(document['lines']), 'line')}"
        return f"FAILED. The deviation from the reference length exceeds {limit} in {beyond}."
    if not (conformity := document["conformity"]):
        return ""
    limit = f"{_short(1e3 * conformity['constant'])} mm + {_short(1e6 * conformity['ratio'])} ppm"
    return (
        f"{conformity['verdict'].upper()}, for the uncorrected instrument against ±({limit}). "
        f"Decision rule, {conformity['decision_rule']}: {_RULES[conformity['decision_rule']]}."
    )


def _finding(document: dict[str, Any]) -> str:
    parts = [
        f"the {_words(name)} is {stated(size * document[name]['value'], size * document[name]['sigma'])} {unit}"
        for name, size, unit in ((ADDITIVE, 1e3, "mm"), (SCALE, 1e6, "ppm"))
        if document[name]
    ]
    if document["pillars"]:
        first, last = document["pillars"][0], document["pillars"][-1]
        parts.insert(0, f"pillar {first['id']} to {last['id']} is {stated(last['distance'], last['sigma'])} m")
    return f"With standard uncertainties, {' and '.join(parts)}." * bool(parts)


def _advice(document: dict[str, Any]) -> list[str]:
    conformity, tests = (document["conformity"] or {}).get("verdict"), document["tests"]
    failed = conformity == "does not conform" or not tests.get("deviation", {"passed": True})["passed"]
    steps = {
        "Check the suspect lines against the field book, or measure them again.": any(
            line["suspect"] for line in document["lines"]
        ),
        "Do not use the instrument uncorrected: calibrate it or apply its corrections, or have it serviced.": failed,
        "A smaller uncertainty would decide conformity: measure more lines, or on a better baseline.": conformity
        == "undecided",
        "Name this certificate's .nc file under [baseline] to calibrate instruments on it.": document["procedure"]
        == "baseline",
        "Name this certificate's .nc file in a project's instrument, so that its corrections and their uncertainty "
        "pass to the survey.": document["procedure"] in ("instrument", "full"),
    }
    return [step for step, needed in steps.items() if needed]


def _sections(document: dict[str, Any]) -> list[Section]:
    """The results, each as a table. The lines are apart, in `_lines`."""
    level = percent(document["confidence"])
    apart = ", without the cyclic terms" if document["cyclic_correction"] else ""
    terms = {name: document[name] for name in (ADDITIVE, SCALE) if document[name]}
    terms |= {f"cyclic_{name}": term for name, term in document["cyclic_correction"].items()}
    corrections = [
        [_words(name), _in_unit(name, term["value"]), _in_unit(name, term["sigma"]), "ppm" if name == SCALE else "mm"]
        for name, term in terms.items()
    ]
    steps = [{"value": math.nan, "sigma": math.nan}, *document["sections"]]
    pillars = [
        [
            pillar["id"],
            fixed(pillar["distance"], 5),
            *map(millimetres, (pillar["sigma"], pillar["expanded_uncertainty"])),
            fixed(step["value"], 5),
            millimetres(step["sigma"]),
        ]
        for pillar, step in zip(document["pillars"], steps, strict=False)
    ]
    curve = [
        [
            fixed(row["distance"], 1),
            *map(millimetres, (row["correction"], row["expanded_uncertainty"])),
            fixed(row["coverage_factor"], 2),
        ]
        for row in document["curve"]
    ]
    tests = [
        [
            _TESTS[name][0].format(expected=_short(1e3 * test.get("expected", 0))),
            _TESTS[name][3 - test["passed"]],
            _TESTS[name][1],
            fixed(test["statistic"], 2),
            f"{fixed(test['lower'], 2) or 'up'} to {fixed(test['upper'], 2)}",
        ]
        for name, test in document["tests"].items()
    ]
    budget = {name: shares for name, shares in document["budget"].items() if not name.startswith("cyclic")}
    shares = [
        [source, *(_in_unit(name, budget[name][source]) for name in budget)]
        for source in next(iter(budget.values()), ())
    ]
    chain = [
        [_LINKS[link["procedure"]], *(link[key] or "" for key in ("title", "serial", "date")), link["identity"][:12]]
        for link in document["traceability"]
    ]
    formula = "Corrected distance = d + additive" + " + scale · d" * (SCALE in terms)
    formula += " + Σ [sine j · sin(2πj·d/λ) + cosine j · cos(2πj·d/λ)], with λ the unit length" * bool(apart) + "."
    found = [
        Section("Corrections, to be added to a reading", ["Term", "value", "σ", ""], corrections, (0, 3), [formula]),
        Section(
            f"Pillars (U is for {level})", ["Pillar", "distance, m", "σ, mm", "U, mm", "section, m", "σ, mm"], pillars
        ),
        Section(
            f"Correction by distance{apart} (U is for {level})",
            ["Distance, m", "correction, mm", "U, mm", "k"],
            curve,
            (),
        ),
        Section(
            "Tests" + f" at {level}" * bool(terms),
            ["Question", "answer", "statistic", "value", "accepted"],
            tests,
            (0, 1, 2),
        ),
        Section(
            "Budget (sources add in squares)",
            ["Source", *(f"{_words(name)}, {'ppm' if name == SCALE else 'mm'}" for name in budget)],
            shares,
        ),
        Section(
            "Traceability, from this result back",
            ["Step", "title", "serial", "date", "readings' identity"],
            chain * (len(chain) > 1),
            range(5),
        ),
    ]
    return [section for section in found if section.rows]


def _words(quantity: str) -> str:
    return quantity if " " in quantity else quantity.replace("_", " ")


def _lines(document: dict[str, Any]) -> Section:
    rows = [
        [
            f"{line['from']}→{line['to']}",
            str(line["pointings"]),
            fixed(line["observed"], 5),
            fixed(line["reduced"], 5),
            millimetres(line["residual"]),
            "" if line["w"] is None else fixed(line["w"], 2),
            "suspect" * line["suspect"],
        ]
        for line in document["lines"]
    ]
    header = ["Line", "pointings", "mean, m", "reduced, m", "residual, mm", "standardised", ""]
    known = "the reference length" if document["procedure"] == "simplified" else "computed"
    return Section(f"Lines (a residual is reduced minus {known})", header, rows, (0, 6))


def _column(rows: list[dict[str, Any]], key: str) -> Any:
    return np.array([row[key] for row in rows])


def _charts(document: dict[str, Any]) -> list[Chart]:
    lengths, residuals, suspect = (_column(document["lines"], key) for key in ("reduced", "residual", "suspect"))
    found = [scatter("Residuals", "distance, m", "residual, mm", lengths, 1e3 * residuals, suspect)]
    if not (curve := document["curve"]):
        return found
    # Cyclic terms turn too quickly to draw, so the line is the mean and the band takes in their amplitude.
    terms = [term["value"] for term in document["cyclic_correction"].values()]
    distance, centre = _column(curve, "distance"), 1e3 * _column(curve, "correction")
    spread = 1e3 * (_column(curve, "expanded_uncertainty") + np.hypot(terms[::2], terms[1::2]).sum())
    band = "expanded uncertainty" + " and cyclic amplitude" * bool(terms)
    marks = [Mark("band", distance, centre + spread, centre - spread, band), Mark("line", distance, centre)]
    if limits := document["conformity"]:
        limit = 1e3 * (limits["constant"] + limits["ratio"] * distance)
        marks += [Mark("dashed", distance, limit, label="specification"), Mark("dashed", distance, -limit)]
    return [Chart("Correction", "distance, m", "correction, mm", marks), *found]
