"""The report of a fitted curve."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adjust.exceptions import counted, listing
from adjust.metrology.model import coverage_factor
from adjust.metrology.outcomes import Curve
from adjust.metrology.rounding import beside, fixed, significant
from adjust.outcome import Record, data_of
from adjust.report.charts import correlations_of, dots, scatter, thinned
from adjust.report.parts import Chart, Extent, Mark, Report, Section, cut_short, percent, warning_sentence
from adjust.report.uncertain_numbers import Stating, correlation_table, dof_text, labelled

MOST_TERMS = 30


def report(curve: Curve, extent: Extent) -> Report:
    record = data_of(curve).record
    facts, state, terms = record.summary, Stating(record.settings), list(record.findings["coefficients"])
    small = record.findings["covariance"] is not None and len(terms) <= MOST_TERMS
    correlations = correlations_of(terms, curve.covariance()) if small else None
    unit = f" {facts['unit']}" if facts["unit"] else ""
    sentences = [
        f"A {facts['model']} fit of {facts['y']} to {listing(facts['x'])}, from {facts['readings']:,} readings."
    ]
    if facts["cross_validated_error"] is not None:
        sentences.append(
            f"It predicts unseen readings to {significant(facts['cross_validated_error'], 2)}{unit} (RMS)."
        )
    elif facts["residual_sigma"] is not None:
        sentences.append(f"They scatter about it by {significant(facts['residual_sigma'], 2)}{unit}.")
    advice = ["Look at the residuals for a pattern that the model misses: -o fit.png draws them."] * (not extent.full)
    if correlations and np.abs(np.tril(correlations.values, -1)).max() > 0.5 and not record.findings["predictions"]:
        advice.append(
            "The coefficients are correlated, so take the uncertainty of a value from --predict or --inverse."
        )
    sections = [
        _summary(curve, state, unit),
        _coefficients(record.findings["coefficients"], state, extent),
        correlation_table("Correlations of the coefficients", correlations),
        _cycles(record, state),
        _predictions(record, state, inverse=False),
        _predictions(record, state, inverse=True),
        _validation(record),
        _readings(curve, extent),
    ]
    verdict = " ".join([*sentences, *warning_sentence(record.warnings)])
    return Report("Fit", verdict, advice, sections, lambda: _charts(curve), lambda: correlations)


def _equation(curve: Curve) -> str:
    """With enough digits that rounding stays far below the scatter, however the terms cancel."""
    facts, fitting = data_of(curve).record.summary, data_of(curve).fitting
    values = np.array([entry["value"] for entry in data_of(curve).record.findings["coefficients"].values()])
    basis, origin = fitting.regression.basis, facts["origin"]
    reach = np.abs(fitting.sample.x - origin).max(axis=0)[:, None] ** np.arange(1, basis.degree + 1)
    sizes = np.r_[[1.0] * basis.intercept, reach.ravel(), np.ones(2 * basis.harmonics)]
    scatter = facts["residual_sigma"] or facts["cross_validated_error"] or 1e-300
    figures = int(np.clip(np.log10(max(np.abs(values * sizes).max(), 1e-300)) - np.log10(scatter) + 4, 9, 15))
    shift = f" {'-' if origin > 0 else '+'} {significant(abs(origin), 15, zeros=False)}"
    names = [f"({name}{shift})" if origin else name for name in facts["x"]]
    factors = [""] if basis.intercept else []
    factors += [f" * {name}" + f"^{power}" * (power > 1) for name in names for power in range(1, basis.degree + 1)]
    for order in range(1, basis.harmonics + 1):
        angle = f"{2 * order} * pi * {names[0]} / {significant(basis.period, 15, zeros=False)}"
        factors += [f" * sin({angle})", f" * cos({angle})"]
    text = " ".join(
        f"{'-' if value < 0 else '+'} {significant(abs(value), figures, zeros=False)}{factor}"
        for value, factor in zip(values.tolist(), factors, strict=True)
    )
    return f"{facts['y']} = {text.removeprefix('+ ')}"


def _summary(curve: Curve, state: Stating, unit: str) -> Section:
    record = data_of(curve).record
    facts, differences = record.summary, record.findings["successive_differences"]
    sources = {"apriori": "a priori, from the stated sigmas", "aposteriori": "a posteriori, from the scatter"}
    entries = {
        "Model": _equation(curve) if len(record.findings["coefficients"]) <= MOST_TERMS else "",
        "Components": str(facts["components"] or ""),
        "Residual σ": facts["residual_sigma"] is not None
        and f"{significant(facts['residual_sigma'], 6)}{unit}, with {counted(facts['dof'], 'degree')} of freedom",
        "Cross-validated": (error := significant(facts["cross_validated_error"], 4)) and f"{error}{unit} RMS",
        "R²": fixed(facts["r_squared"], 6),
        "Correlation r": fixed(facts["correlation"], 6),
        "χ² test": facts["global_test"] != "none"
        and f"{facts['global_test']}; the variance factor is {significant(facts['variance_factor'], 3)}",
        "Uncertainties": sources.get(facts["variance"] or ""),
        "Slope by pairs": differences and f"{state(differences['slope'], differences['u'])}, by successive differences",
    }
    return Section("Summary", facts={name: text for name, text in entries.items() if text})


def _coefficients(coefficients: Mapping[str, Any], state: Stating, extent: Extent) -> Section:
    sources = [*next(iter(coefficients.values()))["budget"]]
    sources = sources if len(sources) > 1 else []
    rows = [
        [
            name,
            significant(entry["value"], 8) if entry["u"] is None else state(entry["value"], entry["u"]),
            state.uncertainty(entry["U"]),
            fixed(entry["k"], 2),
            dof_text(entry["dof"]) * (entry["u"] is not None),
            *(significant(entry["budget"][source], 2) for source in sources),
        ]
        for name, entry in [*coefficients.items()][: extent.rows(len(coefficients), 10, MOST_TERMS)]
    ]
    first = state.header if any(row[2] for row in rows) else "value"
    header = ["Term", first, "U", "k", "dof", *(f"u from {source}" for source in sources)]
    return Section("Coefficients", header, rows, (0,), cut_short(len(rows), len(coefficients), "first"), principal=True)


def _cycles(record: Record, state: Stating) -> Section:
    rows = [
        [
            str(cycle["order"]),
            state(cycle["amplitude"], cycle["u_amplitude"]),
            state(*np.degrees([cycle["phase"], cycle["u_phase"]])),
            "not significant" * (cycle["amplitude"] < 2.45 * cycle["u_amplitude"]),
        ]
        for cycle in record.findings["cycles"]
        if np.isfinite(cycle["u_phase"])
    ]
    return Section("Cycles, as amplitude · sin(angle + phase)", ["Order", "amplitude", "phase, deg", ""], rows, (3,))


def _predictions(record: Record, state: Stating, *, inverse: bool) -> Section:
    facts, rows = record.summary, []
    names = [labelled(facts["x"][0], facts["x_units"][0]) if len(facts["x"]) == 1 else "x"]
    names.append(labelled(facts["y"], facts["unit"]))
    for row in record.findings["inverse_predictions" if inverse else "predictions"]:
        asked, found = ([row["y"]], row["x"][0]) if inverse else (row["x"], row["y"])
        rows.append(
            [
                listing((significant(value, 12, zeros=False) for value in asked), 4),
                beside(found, row["u_curve"] or row["u_reading"] or 0),
                *(state.uncertainty(row[f"{key}_{of}"]) for of in ("curve", "reading") for key in ("u", "U")),
                "extrapolated" * row["extrapolated"],
            ]
        )
    header = [*(names[::-1] if inverse else names), "u of curve", "U", "u with a reading", "U", ""]
    level = "" if "coverage_factor" in record.settings else f" (U is for {percent(facts['confidence'])})"
    remark = (
        "'With a reading' is for one new reading like the table's: its own error is added, and the errors that it "
        "shares with the table cancel."
    )
    heading = ("Inverse predictions" if inverse else "Predictions") + level
    return Section(heading, header, rows, (6,), [remark] if rows else [], principal=True)


def _validation(record: Record) -> Section:
    used = record.summary["components"]
    rows = [
        [str(row["components"]), significant(row["error"], 4), "used" * (row["components"] == used)]
        for row in record.findings["validation"]
    ]
    return Section("Cross-validation", ["Components", "RMS error", ""], rows, (2,))


def _readings(curve: Curve, extent: Extent) -> Section:
    table, x = data_of(curve).tables["reading"], data_of(curve).fitting.sample.x
    count, spread = extent.rows(len(table), 5, 15), float(table["residual"].std(ddof=0)) / 10
    worst = np.argsort(-table["w"].abs().fillna(table["residual"].abs()).to_numpy(), kind="stable")[:count]
    chosen = np.arange(count) if count == len(table) else worst
    rows = [
        [
            f"{row['file']}:{row['line']}",
            significant(place, 15, zeros=False) * (x.shape[1] == 1),
            significant(row["y"], 15, zeros=False),
            *(beside(row[key], spread) for key in ("fitted", "residual")),
            fixed(row["w"], 2),
            "suspect" * row["suspect"],
        ]
        for row, place in zip(table.iloc[chosen].to_dict("records"), x[chosen, 0].tolist(), strict=True)
    ]
    facts = data_of(curve).record.summary
    header = ["Input", facts["x"][0], facts["y"], "fitted", "residual", "standardised", ""]
    return Section("Residuals (reading minus fitted)", header, rows, (0, 6), cut_short(count, len(table), "largest"))


def _charts(curve: Curve) -> list[Chart]:
    facts, table, regression = (
        data_of(curve).record.summary,
        data_of(curve).tables["reading"],
        data_of(curve).fitting.regression,
    )
    y, fitted, residuals, suspect = (table[key].to_numpy() for key in ("y", "fitted", "residual", "suspect"))
    label, (chosen, caption) = labelled(facts["y"], facts["unit"]), thinned(residuals)
    if len(facts["x"]) == 1:
        across, across_label = data_of(curve).fitting.sample.x[:, 0], labelled(facts["x"][0], facts["x_units"][0])
        cycles = np.ptp(across) * regression.basis.harmonics / (facts["period"] or np.inf)
        grid = np.linspace(across.min(), across.max(), int(min(200 + 20 * cycles, 5000)))
        line = regression.at(grid[:, None])
        spread = line.sigma * [coverage_factor(dof, facts["confidence"]) for dof in line.effective_dof()]
        band = Mark("band", grid, line.values + spread, line.values - spread, f"{percent(facts['confidence'])} band")
        marks = [band, Mark("line", grid, line.values, label="fit")]
    else:
        across, across_label = fitted, f"fitted {label}"
        ends = np.array([fitted.min(), fitted.max()])
        marks = [Mark("line", ends, ends, label="fit")]
    found = [
        Chart("Fit", across_label, label, [*marks, *dots(across[chosen], y[chosen], suspect[chosen])], caption),
        scatter("Residuals", across_label, labelled("residual", facts["unit"]), across, residuals, suspect),
    ]
    if rows := data_of(curve).record.findings["validation"]:
        counts, errors = (np.array([row[key] for row in rows], dtype=float) for key in ("components", "error"))
        marks = [Mark("line", counts, errors), *dots(counts, errors, counts == facts["components"], "used")]
        found.append(Chart("Cross-validation", "components", labelled("RMS error", facts["unit"]), marks))
    return found
