"""Observations as columns of arrays, one row for each scalar reading."""

from dataclasses import dataclass, fields, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from adjust.arrays import Floats, Integers, Mask, Sparse, number_rows
from adjust.exceptions import Log
from adjust.network.model.kinds import BUILT_IN, Kinds
from adjust.tables.labels import absent, labels, positions_in

# The reasons for which a user leaves a reading out. Any other puts the result in doubt.
NOT_USED, MARKED_FREE = SWITCHED_OFF = ("marked as not used", "marked as free")


@dataclass(frozen=True)
class Observations:
    """Raw readings in metres and radians. Absent numbers are NaN, and absent text has the code −1."""

    kind: Integers
    line: Integers
    # The face in which a direction was read: 1, 2, or 0 if unknown.
    face: Integers
    # Readings that were made in one aiming of the telescope share this number, and any other has its own.
    pointing: Integers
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
    # Within a set-up, each round has its own circle zero.
    round: pd.Categorical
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
        columns.setdefault("pointing", np.arange(count))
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
            elif name == "pointing":
                starts = np.cumsum([0, *(piece.max() + 1 for piece in pieces[:-1])])
                columns[name] = np.concatenate([piece + start for piece, start in zip(pieces, starts, strict=True)])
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

    def with_pointings(self, record: Integers, *, join: bool | Mask = True) -> "Observations":
        """Number the pointings. Consecutive readings of one `record` share one, but for the components of a vector.

        With `join`, a pointing may be spread over several records. Within a round, the k-th direction to a target
        then goes with its k-th zenith and its k-th distance, provided that there are as many of each. A mask limits
        that to some readings.
        """
        alone = self.kinds.slot[self.kind] >= 0
        pointing = np.cumsum(changes(record) | alone) - 1
        # The horizontal angle leads the vertical one, and both lead the distance. Other kinds join nothing.
        rank = np.select(
            [self.kinds.having(lambda kind: kind.clockwise), self.kinds.vertical, self.kinds.electronic], [1, 2, 3]
        )
        aimed = [code for code in np.flatnonzero(np.bincount(self.kind)) if np.any(join) and rank[code]]
        sight = None
        for leading, following in combinations(sorted(aimed, key=rank.item), 2):
            follows = (self.kind == following) & join
            ahead = ((rank > 0) & (rank < rank[following]))[self.kind] & join
            leaders = np.flatnonzero(ahead & (self.kind == leading) & (np.bincount(pointing, follows) == 0)[pointing])
            followers = np.flatnonzero(follows & (np.bincount(pointing, ahead) == 0)[pointing])
            if len(leaders) and len(followers):
                sight = self._sights() if sight is None else sight
                counts = [np.bincount(sight[rows], minlength=len(self)) for rows in (leaders, followers)]
                balanced = (rows[(counts[0] == counts[1])[sight[rows]]] for rows in (leaders, followers))
                leaders, followers = (rows[np.argsort(sight[rows], kind="stable")] for rows in balanced)
                joined = np.arange(len(self))
                joined[pointing[followers]] = pointing[leaders]
                pointing = joined[pointing]
        return replace(self, pointing=pointing)

    def with_named_pointings(self, record: Integers, names: pd.Categorical, log: Log) -> "Observations":
        """Readings of one round and target that have one name are one pointing. The others are joined as usual."""
        named = (names.codes >= 0) & (self.kinds.slot[self.kind] < 0)
        number = number_rows(self._sights(), names.codes)[0]
        kinds = number_rows(number, self.kind)[0]
        # One aiming reads each kind once, so such a name means something else, as a pair of faces.
        if len(twice := np.flatnonzero(named & (np.bincount(kinds)[kinds] > 1))):
            named &= ~np.isin(number, number[twice])
            log.note(
                "Where one `pointing` has a kind of reading twice, the order of the rows tells the pointings, as for "
                f"{self.describe(twice[0])}."
            )
        usual = self.with_pointings(record, join=~named).pointing
        return replace(self, pointing=pd.factorize(np.where(named, -1 - number, usual))[0])

    def setups(self) -> Integers:
        """The number of each reading's set-up: a named one, or else a run of consecutive rows from one station."""
        station, names = self.station.codes, self.setup.codes
        setup: Integers = np.cumsum(changes(station, self.file.codes, names)) - 1
        rows = np.flatnonzero(names >= 0)
        number, first = number_rows(station[rows], names[rows])
        setup[rows] = setup[rows[first]][number]
        return setup

    def rounds(self, setup: Integers) -> Integers:
        """The number of each reading's round, in the order of the set-ups. One that names none is a single round."""
        if not len(self.round.categories):
            return setup
        appearance = pd.factorize(setup * (len(self.round.categories) + 1) + self.round.codes)[0]
        return number_rows(setup, appearance)[0]

    def _sights(self) -> Integers:
        """A number for each target of each round."""
        rounds = self.rounds(self.setups())
        sight: Integers = pd.factorize(rounds * (len(self.target.categories) + 1) + self.target.codes)[0]
        return sight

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
        for end, column in (("station", "from"), ("target", "to"), ("back", "back")):
            needed = np.array([end in entry.ends for entry in self.kinds])[kind]
            given = getattr(self, end).codes >= 0
            self.flag(log, needed & ~given, f"the point '{column}' is missing")
            self.flag(log, given & ~needed, f"this kind of observation has no point '{column}'")
        for one, other in ((self.station, self.target), (self.station, self.back), (self.target, self.back)):
            same = (positions_in(one.categories, other) == one.codes) & (one.codes >= 0)
            self.flag(log, same, lambda row, one=one: f"{self.kinds[kind[row]].name} from point '{one[row]}' to itself")
        empty = self.kinds.electronic[kind] & (value <= 0)
        self.flag(log, empty, lambda row: f"a distance must be positive, found {value[row]:g} m")
        self.flag(log, np.abs(value) > 1e9, "the value is beyond a million kilometres")
        self.flag(
            log, (self.sigma > 1e9) | (self.sigma > 0) & (self.sigma < 1e-15), "the sigma is out of all proportion"
        )
        for code, entry in enumerate(self.kinds):
            low, high, cause = entry.limits
            if cause:
                self.flag(log, (kind == code) & ((value < low) | (value > high)), cause)
        self.flag(log, self.length < 0, "the length of a levelling line must not be negative")
        self.flag(log, (np.abs(self.hi) > 1e4) | (np.abs(self.ht) > 1e4), "hi or ht is beyond 10 km")
        for column, least, most, unit in _WEATHER:
            values = getattr(self, column)
            self.flag(log, (values < least) | (values > most), f"expected a {column} from {least} to {most} {unit}")


_WEATHER = (("temperature", -70, 70, "°C"), ("pressure", 300, 1400, "hPa"), ("humidity", 0, 100, "%"))


def take(column: Any, rows: Integers) -> Any:
    """Rows of a column. One that is absent still takes no memory."""
    if isinstance(column, np.ndarray) and len(column) and not column.strides[0]:
        return np.broadcast_to(column[0], len(rows))
    return column[rows]


def changes(*columns: Integers) -> Mask:
    """The rows that differ from the one before in any column. The first row is one."""
    changed = np.ones(len(columns[0]), dtype=bool)
    changed[1:] = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return changed
