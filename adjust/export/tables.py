"""An outcome's tables as a spreadsheet has them: numbers in the user's units and axes, and units in the headers."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from adjust import units
from adjust.arrays import Floats, Integers
from adjust.network.model.error_terms import quantity_of
from adjust.network.model.kinds import AXES
from adjust.network.quality.misclosures import FACE_KINDS
from adjust.network.results.geometry import suspect_readings
from adjust.network.results.result import Result
from adjust.network.results.variables import FINDINGS
from adjust.outcome import Tabulated, data_of
from adjust.report.user_units import Display
from adjust.report.verdict import verdict
from adjust.tables.labels import as_labels, frame_of, labels

# By name, the dimension of each table.
_DIMENSIONS = {f"{name}s": name for name in ("point", "observation", "parameter", *FINDINGS, "unmatched_point")}
_DIMENSIONS["budget"] = "source"
SHEETS = ("summary", *_DIMENSIONS)

# Among columns of mixed units: the whole readings, as against their small errors.
_READINGS = ("observed", "reduced")
# What changes sign with the direction in which a reading counts.
_SIGNED = re.compile("observed|reduced|(own_)?residual|w|tau|estimated_blunder|size|value|constant|.*_correction")
_ALONG_AXES = re.compile("(|d|error_|sigma_d?|cov_)([enh]{1,2})")
_SUMMARY_LENGTHS = re.compile("target|floor|.*_sigma(_before)?|(conventional_)?(sigma|rms)_(plan|h)")
# A points table takes `sigma_e` as the weight of control. Read back so, a result would count its own readings twice.
_SIGMA_PREFIX = {"result": "adjusted_", "plan": "predicted_"}
_SIZES = units.UNITS["length"] | units.UNITS["angle"] | units.UNITS["area"] | {"ppm": 1e-6, "": 1.0}


def _expressed(values: Any, unit: str, *, whole: bool = False) -> Floats:
    """Rounded far below what can be measured, to drop the noise of binary fractions."""
    size = _SIZES[unit]
    resolution = 11 if unit in units.UNITS["angle"] else 15 if unit in units.UNITS["area"] else 7 if whole else 9
    decimals = int(np.ceil(resolution + np.log10(size) - 1e-9)) if unit not in ("", "ppm") else 6
    found: Floats = np.round(np.asarray(values, dtype=float) / size, decimals) + 0.0
    return np.where(np.isfinite(found), found, np.nan)


class Sheets:
    """`names` lists those that have rows. A table of findings that a result lacks can still be had, empty."""

    def __init__(self, outcome: Tabulated, budgets: Sequence[str] | None = None) -> None:
        self.outcome, self.data, self.budgets = outcome, data_of(outcome), budgets
        self.display = Display(self.data.record)
        self.angle_unit = "deg" if self.display.angle_unit == "dms" else self.display.angle_unit
        # By internal axis, its name and sign. A points table calls the height h, whatever the other two are.
        self.axes = {axis: (name, sign) for name, axis, sign in self.display.axes} | {"h": ("h", 1.0)}
        always = ("summary", "budget") if isinstance(outcome, Result) else ("summary",)
        self.possible = [name for name in SHEETS if name in always or _DIMENSIONS[name] in self.data.variables]
        self.names = [name for name in SHEETS if name in always or len(self.data.tables.get(_DIMENSIONS[name], ()))]

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name == "summary":
            return self._summary()
        dimension = _DIMENSIONS[name]
        if name == "budget" and isinstance(self.outcome, Result):
            table = _budget(self.outcome, self.budgets)
            stated = {column: "m" * column.startswith("sigma") for column in table}
        else:
            variables = self.data.variables[dimension]
            table = self.data.tables.get(dimension, pd.DataFrame(columns=list(variables), dtype=float))
            table = table.rename(columns=lambda column: column.removeprefix(f"{dimension}_"))
            stated = {column.removeprefix(f"{dimension}_"): unit for column, (unit, _) in variables.items()}
        sheet = frame_of(self._columns(dimension, self._on_own_axes(table), stated))
        return sheet.dropna(axis=1, how="all") if len(sheet) else sheet

    def _on_own_axes(self, table: pd.DataFrame) -> pd.DataFrame:
        """Columns keep their names, but x comes before y."""
        order = list(table)
        if next(iter(self.axes)) == "n":
            swapped = {"cov_eh": "cov_nh", "cov_nh": "cov_eh"}
            for prefix in ("", "d", "error_", "sigma_", "sigma_d"):
                swapped |= {f"{prefix}e": f"{prefix}n", f"{prefix}n": f"{prefix}e"}
            order = [swapped.get(name, name) for name in order]
        return table[order]

    def _columns(self, dimension: str, table: pd.DataFrame, stated: dict[str, str]) -> dict[str, Any]:
        display, columns = self.display, {}
        quantity, sense = self._quantities(dimension, table)
        small = (display.small_length_unit, display.small_angle_unit, "ppm", "")
        large = (display.length_unit if dimension == "observation" else small[0], self.angle_unit, *small[2:])
        for name in table:
            values, unit, header = table[name].array, stated[name], name
            if name == "unit":
                continue
            if name == "component":
                names = (axis if axis == "h" else display.component(axis) for axis in values.categories)
                values = labels(values.codes, names)
            elif name in ("point", dimension) and dimension.endswith("point"):
                header = "id"
            if not unit or values.dtype.kind != "f":
                columns[header] = values if isinstance(values, pd.Categorical) else table[name].to_numpy()
                continue
            values = np.asarray(values) * (sense if _SIGNED.fullmatch(name) else 1)
            if " or " in unit:
                whole = name in _READINGS or (dimension, name) == ("parameter", "value")
                choices = large if whole else small
                if name in _READINGS:
                    values = np.where(table["kind"].isin(display.clockwise), values % (2 * np.pi), values)
                expressed = [_expressed(values, choice, whole=name in _READINGS) for choice in choices]
                columns[header] = np.choose(quantity, expressed)
                # The unit stands after the first column that is in it.
                columns.setdefault("unit" if whole else "error_unit", _unit_labels(table, quantity, choices))
                continue
            if unit.startswith("m") and (along := _ALONG_AXES.fullmatch(name)):
                shown = [self.axes[axis] for axis in self.axes for _ in range(along[2].count(axis))]
                header = along[1] + "".join(axis for axis, _ in shown)
                values = values * (1 if "sigma" in name else np.prod([sign for _, sign in shown]))
                if dimension == "point" and "sigma" in name:
                    header = _SIGMA_PREFIX.get(self.data.content, "") + header
            unit = self._unit(name, unit)
            columns[f"{header} [{unit}]" if unit else header] = _expressed(values, unit, whole=name in tuple(AXES))
        if dimension == "observation" and "w" in table:
            ending = {name: columns.pop(name) for name in ("used", "reason", "file", "line")}
            columns |= {"suspect": suspect_readings(self.outcome), **ending}
        return columns

    def _unit(self, name: str, internal: str) -> str:
        display = self.display
        if name in tuple(AXES):
            return str(display.length_unit)
        if name.endswith("azimuth"):
            return display.rough_angle_unit
        length, angle = display.small_length_unit, display.small_angle_unit
        angle = self.angle_unit if name == "face_correction" else angle
        return str({"m": length, "m2": f"{length}2", "rad": angle, "1": ""}[internal])

    def _quantities(self, dimension: str, table: pd.DataFrame) -> tuple[Integers, Floats]:
        """For each row: 0 a length, 1 an angle, 2 a scale or 3 a plain number; and its sign on the input's axes."""
        quantity, sense = np.zeros(len(table), dtype=int), np.ones(len(table))
        if "unit" in table:
            quantity = np.select([table["unit"] == unit for unit in ("m", "rad", "1")], [0, 1, 2], 3)
            if dimension == "parameter":
                plain = np.flatnonzero(quantity == 2)
                quantity[plain] += np.array(
                    [quantity_of(name, "1") == "number" for name in table["parameter"][plain]], int
                )
        elif "kind" in table:
            quantity[table["kind"].isin([*self.display.angular, *FACE_KINDS])] = 1
            sense[table["kind"].isin([*self.display.clockwise, FACE_KINDS[0]])] = self.display.sense
            if "quantity" in table:
                quantity = np.select([table["quantity"] == name for name in ("length", "angle", "ratio")], [0, 1, 2], 3)
            if "component" in table:
                for axis, (_, sign) in self.axes.items():
                    sense[table["component"] == axis] = sign
            if "size" in table:
                # A vector's error has its signs in its components.
                compound = table[[f"error_{axis}" for axis in AXES]].notna().any(axis=1)
                sense[compound & (table["size"] < 0)] = -1
        return quantity, sense

    def _summary(self) -> pd.DataFrame:
        outcome, display = self.outcome, self.display
        record, small = self.data.record, display.small_length_unit
        rows: list[tuple[str, Any]] = [("title", record.title)]
        if isinstance(outcome, Result):
            rows.append(("verdict", verdict(outcome)))
        rows += [("warning", warning) for warning in record.warnings]
        for key, value in record.summary.items():
            if key == "verdict":
                continue
            if isinstance(value, float) and _SUMMARY_LENGTHS.fullmatch(key):
                key, value = f"{key} [{small}]", float(_expressed(value, small))
            rows += [(key, entry) for entry in (value if isinstance(value, list) else [value])]
        rows += [("point_left_out", f"{point}: {reason}") for point, reason in record.left_out.items()]
        rows += [("crs", record.settings.get("crs")), ("axes", display.axes_note.removeprefix("; "))]
        rows += [("note", note) for note in record.notes]
        rows += [("input", f"{file} {checksum}") for file, checksum in record.checksums.items()]
        rows.append(("version", record.version))
        return pd.DataFrame([row for row in rows if row[1] not in (None, "")], columns=["item", "value"], dtype=object)


def _unit_labels(table: pd.DataFrame, quantity: Integers, choices: Sequence[str]) -> pd.Categorical:
    """A sensor's error stays in its own unit."""
    if "unit" not in table or not (own := (table["unit"].notna() & ~table["unit"].isin(["m", "rad", "1"]))).any():
        return labels(quantity, choices)
    return as_labels(np.where(own, table["unit"].astype(object), np.array(choices, dtype=object)[quantity]))


def _budget(result: Result, points: Sequence[str] | None) -> pd.DataFrame:
    rows = [
        (point, source, *(shares.get(axis, np.nan) for axis in AXES))
        for point, budget in data_of(result).budgets(points).items()
        for source, shares in budget.items()
    ]
    return pd.DataFrame(rows, columns=["point", "source", *(f"sigma_{axis}" for axis in AXES)])
