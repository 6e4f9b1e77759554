"""A result as JSON: metres and radians on east, north and height, with null for what is absent."""

from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from adjust.network.results.result_data import ResultData
from adjust.network.results.variables import FINDINGS
from adjust.outcome import OutcomeData

FORMAT = 1


def encode(document: dict[str, Any]) -> bytes:
    """NaN becomes null."""
    return msgspec.json.format(msgspec.json.encode({"format": FORMAT, **document}), indent=1) + b"\n"


def rows_of(columns: dict[str, Any]) -> list[dict[str, Any]]:
    values = (
        column.astype(object).tolist() if isinstance(column.dtype, pd.CategoricalDtype) else column.tolist()
        for column in columns.values()
    )
    return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]


def _table_document(dimension: str, table: pd.DataFrame) -> Any:
    """A list of rows; or rows by name, if a column is named as the dimension. Keys lose the dimension's prefix."""
    columns = {name.removeprefix(f"{dimension}_"): table[name] for name in table if name != dimension}
    if "file" in columns:
        file, line = columns.pop("file").tolist(), columns.pop("line").tolist()
        columns["where"] = np.array(
            [f"{a}:{b}" if isinstance(a, str) else None for a, b in zip(file, line, strict=True)]
        )
    rows = rows_of(columns)
    return dict(zip(table[dimension].tolist(), rows, strict=True)) if dimension in table else rows


def document_of(data: OutcomeData, budgets: Iterable[str] | None = None) -> dict[str, Any]:
    record = data.record
    if data.content == "certificate":
        return dict(record.findings)
    if isinstance(data, ResultData):
        body = _result_body(data, budgets)
    else:
        body = {**record.findings, **{f"{name}s": _table_document(name, it) for name, it in data.tables.items()}}
    return {
        "title": record.title,
        "summary": record.summary,
        **body,
        "warnings": record.warnings,
        "notes": record.notes,
    }


def _result_body(data: ResultData, budgets: Iterable[str] | None) -> dict[str, Any]:
    parameters, observations = data.parameters, data.observations
    corrections = [name for name in observations if name.endswith("_correction")]
    rows = rows_of({name: observations[name] for name in observations if name not in (*corrections, "file", "line")})
    applied = rows_of({name.removesuffix("_correction"): observations[name] for name in corrections})
    places = zip(observations["file"].tolist(), observations["line"].tolist(), strict=True)
    for number, (row, (file, line)) in enumerate(zip(rows, places, strict=True)):
        row.update(corrections=applied[number] if applied else {}, where=f"{file}:{line}")
    estimates = rows_of({name: parameters[f"parameter_{name}"] for name in ("value", "sigma", "sigma_with_shared")})
    return {
        "points": _table_document("point", data.points),
        "points_left_out": data.record.left_out,
        "parameters": dict(zip(parameters["parameter"].tolist(), estimates, strict=True)),
        "observations": rows,
        **{f"{name}s": {} if name in variables else [] for name, variables in FINDINGS.items()},
        **{f"{name}s": _table_document(name, data.tables[name]) for name in FINDINGS if name in data.tables},
        "budget": data.budgets(budgets),
    }
