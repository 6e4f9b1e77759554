"""The report of a series or a budget."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adjust.metrology.outcomes import Evaluation
from adjust.metrology.rounding import beside, fixed, significant
from adjust.metrology.series import RULES
from adjust.outcome import Record, data_of
from adjust.report.charts import bars, correlations_of, dots, level, normal_curve, thinned
from adjust.report.parts import SHARE, Chart, Extent, Mark, Report, Section, cut_short, percent, share, warning_sentence
from adjust.report.uncertain_numbers import Stating, correlation_table, dof_text, labelled

_GIVEN_AS = {"u": "standard", "U": "expanded"}


def report(evaluation: Evaluation, extent: Extent) -> Report:
    record = data_of(evaluation).record
    outputs, state, is_series = (
        record.findings["outputs"],
        Stating(record.settings),
        record.findings["histogram"] is not None,
    )
    correlations = correlations_of(list(outputs), evaluation.covariance())
    sections = [_outputs(outputs, state)]
    if is_series:
        ((name, output),) = outputs.items()
        sections += [_series(record.summary, output), _sources(name, output), _readings(evaluation, extent)]
    else:
        sections += [part for name in outputs for part in _budget(name, outputs[name], record.findings["inputs"])]
        sections += [correlation_table("Correlations of the outputs", correlations), _monte_carlo(record, state)]
    lines = [
        f"{name} = {state.with_unit(entry['value'], entry['U'], entry['unit'])}, expanded with k = "
        f"{fixed(entry['k'], 2)} for {percent(entry['confidence'])}."
        for name, entry in outputs.items()
    ]
    return Report(
        "Series of readings" if is_series else "Uncertainty budget",
        "\n".join([*lines, *warning_sentence(record.warnings)]),
        _advice(outputs),
        sections,
        lambda: _series_charts(evaluation) if is_series else [_chart(name, outputs[name]) for name in outputs],
        lambda: correlations,
    )


def _advice(outputs: Mapping[str, Any]) -> list[str]:
    steps = []
    for name, entry in outputs.items():
        if not (entry["monte_carlo"] or {"linear": True})["linear"]:
            steps.append(f"For {name}, quote the Monte Carlo interval and not the one above.")
        elif len(entry["budget"]) > 1 and entry["u"]:
            largest = max(entry["budget"], key=entry["budget"].get)
            part = share(entry["budget"][largest] ** 2, entry["u"] ** 2)
            steps.append(f"To know {name} better, work on '{largest}', which gives {part} of its variance.")
    return steps


def _outputs(outputs: Mapping[str, Any], state: Stating) -> Section:
    rows = [
        [
            name,
            state(entry["value"], entry["u"]),
            *map(state.uncertainty, (entry["U"], entry["worst_case"])),
            entry["unit"] or "",
            fixed(entry["k"], 2),
            dof_text(entry["dof"]),
            _relative(entry["relative"]),
        ]
        for name, entry in outputs.items()
    ]
    header = ["Output", state.header, "U", "worst case", "", "k", "dof", "relative u"]
    return Section(
        "Result (u is the standard uncertainty, and U is k times that)", header, rows, (0, 4), principal=True
    )


def _relative(ratio: float | None) -> str:
    if not ratio:
        return ""
    return (
        f"{significant(100 * ratio, 2, zeros=ratio < 0.995)} %"
        if ratio >= 1e-4
        else f"{significant(1e6 * ratio, 2)} ppm"
    )


def _series(facts: Mapping[str, Any], output: Mapping[str, Any]) -> Section:
    unit = f" {output['unit']}" if output["unit"] else ""

    def size(key: str) -> str:
        return (text := significant(facts[key], 4)) and text + unit

    def place(value: float) -> str:
        return beside(value, (facts["u_mean"] if facts["u_mean"] > 0 else output["u"]) / 10)

    scattered, tested = facts["u_mean"] > 0, not np.isnan(facts["statistic"])
    bounds = " to ".join(significant(facts[f"variance_factor_{end}"], 3) for end in ("lower", "upper"))
    entries = {
        "Readings": f"{facts['readings']:,}" + f", after removing {facts['removed']:,}" * bool(facts["removed"]),
        "Mean": place(facts["mean"]) + unit,
        "Correction": f"{significant(facts['correction'], 10, zeros=False)}{unit}, added" * bool(facts["correction"]),
        "s of one reading": size("s") and f"{size('s')}, by Bessel's formula",
        "u of the mean": size("u_mean"),
        "Interval": scattered
        and f"{' to '.join(map(place, facts['interval']))}{unit} at {percent(facts['confidence'])}, of the mean as "
        "read and from the readings alone",
        "Mean error": size("mean_error"),
        "Probable error": size("probable_error"),
        "Precision h": significant(facts["precision"], 4) + f" per{unit}" * bool(unit and facts["s"] > 0),
        "Internal σ": size("sigma_internal") and f"{size('sigma_internal')}, from the stated sigmas",
        "External σ": size("sigma_external") and f"{size('sigma_external')}, from the scatter",
        "σ of unit weight": size("sigma_unit_weight") * np.isnan(facts["sigma_internal"]).item(),
        "Consistency": facts["global_test"] != "none"
        and f"{facts['global_test']}; (external / internal)² is {significant(facts['variance_factor'], 3)}, and "
        f"{percent(facts['confidence'])} of sound series give {bounds}",
        "Limit of error": size("limit") and f"{size('limit')}, taken as uniform",
        "Outliers": tested
        and f"{facts['outliers'] or 'none'} by {RULES[facts['screen']]}: the largest deviation is "
        f"{fixed(facts['statistic'], 2)} s, against a limit of {fixed(facts['critical_value'], 2)}",
    }
    return Section("Series", facts={name: text for name, text in entries.items() if text})


def _finding(output: Mapping[str, Any], source: str) -> list[str]:
    part = output["budget"][source]
    return [significant(part, 3), share(part**2, output["u"] ** 2), "negligible" * (source in output["negligible"])]


def _sources(name: str, output: Mapping[str, Any]) -> Section:
    budget = output["budget"]
    rows = [[source, *_finding(output, source)] for source in sorted(budget, key=lambda source: -budget[source])]
    heading = f"Budget of {labelled(name, output['unit'])}, by source (they add in squares)"
    return Section(heading, ["Source", "contribution", SHARE, ""], rows, (0, 3))


def _budget(name: str, output: Mapping[str, Any], inputs: Mapping[str, Any]) -> list[Section]:
    """One table where each input has an error of its own; else the inputs, and then the independent sources."""
    simple, rows = set(output["budget"]) <= set(inputs), []
    for label, entry in inputs.items():
        slope = output["sensitivities"][label]
        alone = [significant(abs(slope) * entry["u"], 3), "", ""]
        rows.append(
            [
                label,
                beside(entry["value"], entry["u"]),
                significant(entry["u"], 3),
                entry["unit"] or "",
                ", ".join(_GIVEN_AS.get(kind, kind) for kind in entry["given_as"]) or "exact",
                dof_text(entry["dof"]),
                significant(slope, 4, zeros=False),
                *(_finding(output, label) if simple and label in output["budget"] else alone),
            ]
        )
    header = ["Input", "value", "u", "", "given as", "dof", "sensitivity", "contribution", SHARE, ""]
    heading = f"Budget of {labelled(name, output['unit'])}, by input"
    table = Section(heading, header, rows, (0, 3, 4, 9), [f"{name} = {output['formula']}"], principal=True)
    return [table] if simple else [table, _sources(name, output)]


def _monte_carlo(record: Record, state: Stating) -> Section:
    rows = [
        [
            name,
            state(check["value"], check["u"]),
            *(beside(end, check["u"]) for end in check["interval"]),
            percent(entry["confidence"]),
            "holds" if check["linear"] else "FAILS",
        ]
        for name, entry in record.findings["outputs"].items()
        if (check := entry["monte_carlo"])
    ]
    heading = "Monte Carlo check, of {draws:,} draws from seed {seed}".format(**record.summary)
    return Section(heading, ["Output", state.header, "from", "to", "holding", "linearisation"], rows, (0, 5))


def _readings(evaluation: Evaluation, extent: Extent) -> Section:
    table = data_of(evaluation).tables["reading"]
    shown = table if extent.full else table[table["outlier"]]
    total, count = len(shown), extent.rows(len(shown), 20)
    if count < total:
        shown = shown.iloc[np.argsort(-shown["residual"].abs().to_numpy(), kind="stable")[:count]]
    spread = float(table["residual"].std(ddof=0)) / 10
    rows = [
        [
            f"{row['file']}:{row['line']}",
            *(significant(row[key], 15, zeros=False) for key in ("value", "sigma")),
            beside(row["residual"], spread),
            "outlier" * row["outlier"] + ", removed" * (not row["used"]),
        ]
        for row in shown.to_dict("records")
    ]
    header, remarks = ["Input", "reading", "σ", "less the mean", ""], cut_short(count, total, "farthest out")
    return Section("Readings" if extent.full else "Outliers", header, rows, (0, 4), remarks)


def _chart(name: str, output: Mapping[str, Any]) -> Chart:
    return bars(f"Budget of {name}", labelled("contribution", output["unit"]), output["budget"])


def _series_charts(evaluation: Evaluation) -> list[Chart]:
    record, table = data_of(evaluation).record, data_of(evaluation).tables["reading"]
    ((name, output),) = record.findings["outputs"].items()
    facts, label = record.summary, labelled(name, output["unit"])
    chosen, caption = thinned(table["residual"].to_numpy())
    order, values, sigma = chosen + 1.0, table["value"].to_numpy()[chosen], table["sigma"].to_numpy()[chosen]
    ends, mean, s = np.array([1.0, len(table)]), facts["mean"], facts["s"]
    marks = [Mark("band", ends, np.full(2, mean + s), np.full(2, mean - s), "± s")] if s > 0 else []
    marks += [] if np.isnan(sigma).any() else [Mark("ranges", order, values + sigma, values - sigma, "± σ")]
    marks += [level(ends, mean, "mean"), *dots(order, values, table["outlier"].to_numpy()[chosen], "outlier")]
    found = [Chart("Run chart", "reading", label, marks, caption)]
    edges, counts = (np.array(record.findings["histogram"][key], dtype=float) for key in ("edges", "counts"))
    if edges[-1] > edges[0]:
        curve = [normal_curve(edges, facts["readings"], mean, s, "normal")] if s > 0 else []
        found.append(Chart("Histogram", label, "readings", [Mark("bars", edges, counts), *curve]))
    return found
