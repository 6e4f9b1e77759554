"""A result as JSON: metres and radians on east, north and height, with null for what is absent."""

from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from adjust.network.results.result import Result
from adjust.network.results.variables import FINDINGS
from adjust.outcome import Outcome

FORMAT = 1


def encode(document: dict[str, Any]) -> bytes:
    """NaN becomes null."""
    return msgspec.json.format(msgspec.json.encode({"format": FORMAT, **document}), indent=1) + b"\n"


def _records(columns: dict[str, Any]) -> list[dict[str, Any]]:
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
    rows = _records(columns)
    return dict(zip(table[dimension].tolist(), rows, strict=True)) if dimension in table else rows


def document_of(outcome: Outcome, budgets: Iterable[str] | None = None) -> dict[str, Any]:
    record = outcome._record
    if isinstance(outcome, Result):
        return _result_document(outcome, budgets)
    if outcome._content == "certificate":
        return record
    tables = {f"{dimension}s": _table_document(dimension, table) for dimension, table in outcome._tables.items()}
    head = {key: record[key] for key in ("title", "summary", *outcome._findings)}
    return head | tables | {key: record[key] for key in ("warnings", "notes")}


def _result_document(result: Result, budgets: Iterable[str] | None = None) -> dict[str, Any]:
    record, points, parameters, observations = (
        result._record,
        result._points,
        result._parameters,
        result._observations,
    )
    corrections = [name for name in observations if name.endswith("_correction")]
    rows = _records({name: observations[name] for name in observations if name not in (*corrections, "file", "line")})
    applied = _records({name.removesuffix("_correction"): observations[name] for name in corrections})
    places = zip(observations["file"].tolist(), observations["line"].tolist(), strict=True)
    for number, (row, (file, line)) in enumerate(zip(rows, places, strict=True)):
        row.update(corrections=applied[number] if applied else {}, where=f"{file}:{line}")
    estimates = _records({name: parameters[f"parameter_{name}"] for name in ("value", "sigma", "sigma_with_shared")})
    return {
        "title": record["title"],
        "summary": record["summary"],
        "points": dict(
            zip(
                points["point"].tolist(),
                _records({name: points[name] for name in points if name != "point"}),
                strict=True,
            )
        ),
        "points_left_out": record["left_out"],
        "parameters": dict(zip(parameters["parameter"].tolist(), estimates, strict=True)),
        "observations": rows,
        **{
            f"{name}s": _table_document(name, result._tables[name]) if name in result._tables else []
            for name in FINDINGS
        },
        "budget": result._budgets(budgets),
        "warnings": record["warnings"],
        "notes": record["notes"],
    }
