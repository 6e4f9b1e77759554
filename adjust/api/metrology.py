"""Evaluates a series or a budget, and fits a curve, each given as a file or as data."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from adjust.core.threads import one_thread
from adjust.exceptions import InputError
from adjust.formats.files import load
from adjust.formats.series_table import as_one_column, given_columns, read_columns
from adjust.formats.toml_keys import overridden, read_toml
from adjust.formats.uncertainty_budget import BudgetReader
from adjust.keys import Keys, Locator, keys_of, parse_keys, plain
from adjust.metrology import monte_carlo
from adjust.metrology.budget import FormulaFault, linearise, propagate
from adjust.metrology.columns import Columns
from adjust.metrology.fitting import Fitting
from adjust.metrology.options import BudgetKeys, FitKeys, SeriesKeys
from adjust.metrology.outcomes import Curve, CurveData, Evaluation
from adjust.metrology.series import Series
from adjust.network.input.content import Content
from adjust.outcome import OutcomeData, Record
from adjust.tables.encoding import Decoder

_Keys = TypeVar("_Keys", bound=Keys)
_RIVALS = {"confidence": "coverage_factor", "coverage_factor": "confidence"}


def evaluate(source: Any, **settings: Any) -> Evaluation:
    """The value and uncertainty of a series of readings, or of the outputs of a measurement model.

    Parameters
    ----------
    source : str, path, DataFrame, list or mapping
        A series is a table's file, a DataFrame or a list. A model is a `.toml` file, or a mapping with the same keys.
    **settings
        The flags of `adjust evaluate`, such as `confidence`.

    Returns
    -------
    Evaluation
        In the units that the values were given in.

    Examples
    --------
    >>> from adjust import metrology
    >>> inputs = {"a": {"value": 3, "u": 0.03}, "b": {"value": 4, "u": 0.03}}
    >>> evaluation = metrology.evaluate({"outputs": {"area": "a * b"}, "inputs": inputs})
    >>> evaluation
    <Evaluation: area = 12.00 ± 0.15>
    """
    is_file = isinstance(source, str | PathLike)
    is_model = Path(source).suffix.lower() == ".toml" if is_file else isinstance(source, Mapping)
    ours, theirs = (BudgetKeys, SeriesKeys) if is_model else (SeriesKeys, BudgetKeys)
    for key in sorted(settings.keys() & set(keys_of(theirs)) - set(keys_of(ours))):
        raise Keys().error((key,), f"this is for {'a table of readings' if is_model else 'a budget'}")
    with one_thread(), np.errstate(over="ignore", under="ignore", invalid="ignore", divide="ignore"):
        return _budget(source, settings) if is_model else _series(source, settings)


def fit(table: Any, **settings: Any) -> Curve:
    """Fit a curve through the readings of a table.

    Parameters
    ----------
    table : str, path, DataFrame or mapping of columns
        A row for each reading.
    **settings
        The flags of `adjust fit`, such as `x`, `y` and `degree`.

    Returns
    -------
    Curve
        In the units of the table.

    Examples
    --------
    >>> from adjust import metrology
    >>> curve = metrology.fit({"x": [0, 1, 2], "y": [1.0, 3.1, 4.9]})
    >>> round(curve.coefficients["x"]["value"], 6)
    1.95
    """
    content = Content()
    keys = _parsed(FitKeys, settings, content)
    columns = _columns(table, keys, content)
    with one_thread(), np.errstate(over="ignore", under="ignore", invalid="ignore", divide="ignore"):
        fitting = Fitting(columns, keys)
    record = _record(fitting.record, keys, content)
    _check_finite([entry[key] or 0 for entry in fitting.record["coefficients"].values() for key in ("value", "u")])
    predictions = fitting.record["predictions"] + fitting.record["inverse_predictions"]
    _check_finite([row[key] or 0 for row in predictions for key in ("y", "U_curve", "U_reading")])
    return Curve(
        CurveData("curve", _readings(fitting.readings, columns.file), record, tuple(content.paths), fitting=fitting)
    )


def _parsed(kind: type[_Keys], given: Mapping[str, Any], content: Content, locate: Locator | None = None) -> _Keys:
    keys = parse_keys(kind, {key: value for key, value in given.items() if value is not None}, content.log, locate)
    content.log.raise_any()
    return keys


def _columns(source: Any, keys: Keys, content: Content) -> Columns:
    if isinstance(source, str | PathLike):
        return read_columns(Path(source), Path(source).name, keys, content)
    return given_columns(source, content)


def _readings(columns: Mapping[str, Any], file: str) -> dict[str, pd.DataFrame]:
    return {"reading": pd.DataFrame(columns).assign(file=file)}


def _check_finite(numbers: Any) -> None:
    if not np.isfinite(numbers).all():
        raise InputError("the numbers are too large or too small to be squared; give them in other units")


def _record(findings: dict[str, Any], keys: Keys, content: Content) -> Record:
    _check_finite([entry["U"] for entry in findings.get("outputs", {}).values()])
    for name, entry in findings.get("outputs", {}).items():
        if 0 < entry["u"] < 20 * np.spacing(abs(entry["value"])):
            content.log.warn(
                f"The uncertainty of {name} is in its 16th digit or so, where the arithmetic rounds. Give the "
                "readings as differences from a nominal value."
            )
    return Record(
        title=keys.title,
        summary=findings["summary"],
        warnings=list(dict.fromkeys(content.log.warnings)),
        notes=list(dict.fromkeys(content.log.notes)),
        settings=plain(keys.given),
        checksums=content.checksums,
        findings={key: value for key, value in findings.items() if key != "summary"},
    )


def _series(source: Any, settings: Mapping[str, Any]) -> Evaluation:
    content = Content()
    keys = _parsed(SeriesKeys, settings, content)
    columns = _columns(source, keys, content)
    one_row = not columns.has_header and len(columns.lines) == 1 and not keys.column
    if one_row or (keys.column == "all" and "all" not in columns.names):
        columns, keys = as_one_column(columns), _parsed(SeriesKeys, {**settings, "column": None}, content)
    series = Series(columns, keys)
    record = _record(series.record, keys, content)
    return Evaluation(OutcomeData("evaluation", _readings(series.readings, columns.file), record, tuple(content.paths)))


def _budget(source: Any, settings: Mapping[str, Any]) -> Evaluation:
    content, stated, folder, name = Content(), source, Path(), ""
    lines: dict[tuple[str, ...], int] = {}
    if not isinstance(source, Mapping):
        folder, name = Path(source).parent, Path(source).name
        decoder = Decoder(settings.get("encoding"), content.log)
        stated, lines = read_toml(load(Path(source), name, content), name, decoder)
        if {"observations", "procedure"} & set(stated):
            raise InputError("this is a network or a calibration job, for `adjust run` or `adjust calibrate`", name)
    stated = {key: value for key, value in stated.items() if settings.get(_RIVALS.get(key, "")) is None}
    if isinstance(outputs := stated.get("outputs"), Mapping):
        stated["outputs"] = {key: {"formula": it} if isinstance(it, str) else it for key, it in outputs.items()}
    given, locate = overridden(stated, settings, name, lines)
    keys = _parsed(BudgetKeys, given, content, locate if name else None)
    if 0 < keys.draws < 1000:
        raise keys.error(("draws",), "expected at least 1,000, or 0 for no Monte Carlo check")
    read = BudgetReader(keys, folder, content)
    try:
        findings = propagate(read.model, read.units, *linearise(read.model, read.formulas), keys)
    except FormulaFault as fault:
        raise keys.error(("outputs", fault.output), str(fault)) from None
    _check_finite(findings["covariance"])
    if keys.draws:
        monte_carlo.check(read.model, read.formulas, findings["outputs"], keys.draws, keys.seed)
    for output, entry in findings["outputs"].items():
        entry["formula"] = read.formulas[output].text
        if not entry["u"] and not (entry["monte_carlo"] or {}).get("u"):
            content.log.warn(f"To first order, no error of the inputs reaches {output}, so its u is 0.")
    findings |= {"summary": {"draws": keys.draws, "seed": keys.seed}, "histogram": None}
    record = _record(findings, keys, content)
    return Evaluation(OutcomeData("evaluation", {"reading": pd.DataFrame()}, record, tuple(content.paths)))
