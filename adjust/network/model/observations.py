"""Observations as columns of arrays, one row for each scalar reading."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from adjust.arrays import Floats, Integers, Mask, Sparse
from adjust.exceptions import Log
from adjust.network.model.kinds import BUILT_IN, Kinds
from adjust.tables.labels import absent, labels


@dataclass(frozen=True)
class Observations:
    """Raw readings in metres and radians. Absent numbers are NaN, and absent text has the code −1."""

    kind: Integers
    line: Integers
    # The face in which a direction was read: 1, 2, or 0 if unknown.
    face: Integers
    value: Floats
    sigma: Floats
    hi: Floats
    ht: Floats
    length: Floats
    temperature: Floats
    pressure: Floats
    humidity: Floats
    file: pd.Categorical
    id: pd.Categorical
    station: pd.Categorical
    target: pd.Categorical
    back: pd.Categorical
    instrument: pd.Categorical
    reflector: pd.Categorical
    setup: pd.Categorical
    target_setup: pd.Categorical
    back_setup: pd.Categorical
    group: pd.Categorical
    # Why the input itself leaves a row out.
    reason: pd.Categorical
    # Between the readings' own errors, above the diagonal only.
    correlation: Sparse
    kinds: Kinds = BUILT_IN

    def __len__(self) -> int:
        return len(self.kind)

    @classmethod
    def build(cls, kind: Integers, file: str | pd.Categorical, **columns: Any) -> "Observations":
        """Columns that are not given are absent, and take no memory."""
        count = len(kind)
        columns["file"] = labels(np.zeros(count, np.int8), [file]) if isinstance(file, str) else file
        columns.setdefault("face", np.zeros(count, dtype=np.int8))
        columns.setdefault("correlation", sparse.coo_array((count, count)))
        for entry in fields(cls)[1:-1]:
            if entry.name not in columns:
                columns[entry.name] = absent(count) if entry.type is pd.Categorical else np.broadcast_to(np.nan, count)
        return cls(kind.astype(np.int8), **columns)

    @classmethod
    def concatenate(cls, parts: "list[Observations]") -> "Observations":
        parts = [part for part in parts if len(part)] or [cls.build(np.zeros(0, int), "", line=np.zeros(0, int))]
        if len(parts) == 1:
            return parts[0]
        columns: dict[str, Any] = {}
        for name, first in vars(parts[0]).items():
            pieces = [vars(part)[name] for part in parts]
            if name == "correlation":
                columns[name] = sparse.block_diag(pieces, format="coo")
            elif name == "kinds":
                columns[name] = max(pieces, key=len)
            elif isinstance(first, pd.Categorical):
                # The union infers a string dtype, which a later union with plain labels would refuse.
                union = pd.api.types.union_categoricals(pieces)
                columns[name] = pd.Categorical.from_codes(union.codes, union.categories.astype(object), validate=False)
            else:
                columns[name] = np.concatenate(pieces)
        return cls(**columns)

    def take(self, rows: Integers) -> "Observations":
        """Some of the rows."""
        columns = {name: column[rows] for name, column in vars(self).items() if name not in ("correlation", "kinds")}
        for name, column in columns.items():
            if isinstance(column, pd.Categorical):
                columns[name] = column.remove_unused_categories()
        return replace(self, correlation=sparse.csr_array(self.correlation)[rows][:, rows].tocoo(), **columns)

    def left_out(self, rows: Integers | Mask, reason: str) -> "Observations":
        """The same readings, with these not used."""
        codes = self.reason.codes.astype(int)
        codes[rows] = len(self.reason.categories)
        return replace(self, reason=labels(codes, [*self.reason.categories, reason]))

    def place(self, row: int) -> tuple[str, int]:
        return self.file[row], int(self.line[row])

    def describe(self, row: int) -> str:
        """Such as `distance A–B (observations.csv:2)`."""
        ends = (self.back[row], self.station[row], self.target[row])
        line = "–".join(end for end in ends if isinstance(end, str))
        return "{} {} ({}:{})".format(self.kinds[self.kind[row]].name, line, *self.place(row))

    def flag(self, log: Log, rows: Mask, cause: Any) -> None:
        log.flag(rows, cause, self.place)

    def check(self, log: Log) -> None:
        """Faults that any format can have."""
        kind, value = self.kind, self.value

        def name(row: int) -> str:
            return self.kinds[int(kind[row])].name

        for end, column in (("station", "from"), ("target", "to"), ("back", "back")):
            needed = self.kinds.having(lambda entry, end=end: end in entry.ends)[kind]  # type: ignore[misc]
            given = getattr(self, end).codes >= 0
            self.flag(log, needed & ~given, f"the point '{column}' is missing")
            self.flag(log, given & ~needed, f"this kind of observation has no point '{column}'")
        for one, other in ((self.station, self.target), (self.station, self.back), (self.target, self.back)):
            if len(other.categories):
                same = np.r_[one.categories.get_indexer(other.categories), -1][other.codes] == one.codes
                self.flag(
                    log,
                    same & (one.codes >= 0),
                    lambda row, one=one: f"{name(row)} from point '{one[row]}' to itself",
                )
        self.flag(
            log,
            self.kinds.electronic[kind] & (value <= 0),
            lambda row: f"a distance must be positive, found {value[row]:g} m",
        )
        self.flag(log, np.abs(value) > 1e9, "the value is beyond a million kilometres")
        self.flag(
            log,
            (self.sigma > 1e9) | ((self.sigma > 0) & (self.sigma < 1e-15)),
            "the sigma is out of all proportion",
        )
        for entry in self.kinds.among(kind):
            low, high, cause = entry.limits
            if cause:
                self.flag(log, self.kinds.named(entry.name)[kind] & ((value < low) | (value > high)), cause)
        self.flag(log, self.length < 0, "the length of a levelling line must not be negative")
        self.flag(log, (np.abs(self.hi) > 1e4) | (np.abs(self.ht) > 1e4), "hi or ht is beyond 10 km")
        for column, least, most, unit in _WEATHER:
            values = getattr(self, column)
            self.flag(log, (values < least) | (values > most), f"expected a {column} from {least} to {most} {unit}")


_WEATHER = (("temperature", -70, 70, "°C"), ("pressure", 300, 1400, "hPa"), ("humidity", 0, 100, "%"))


def take(column: Any, rows: Integers | slice) -> Any:
    """Rows of a column. One that is absent still takes no memory."""
    if isinstance(column, np.ndarray) and len(column) and not column.strides[0] and not isinstance(rows, slice):
        return np.broadcast_to(column[0], len(rows))
    return column[rows]
