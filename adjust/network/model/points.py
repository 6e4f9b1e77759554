"""Points: what is given of each, and the part it plays in the datum."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from adjust.arrays import Floats, Integers, Mask, Names, any_column
from adjust.exceptions import Log
from adjust.network.model.kinds import AXES


@dataclass(frozen=True)
class Points:
    """`given`, `fixed`, `datum` and `sigma` have a column each for east, north and height. NaN is absent."""

    id: Names
    given: Floats
    fixed: Mask
    datum: Mask
    sigma: Floats
    geoid: Floats
    file: Names
    line: Integers

    def __len__(self) -> int:
        return len(self.id)

    @classmethod
    def bare(cls, ids: Names) -> "Points":
        """Points of which only the names are known."""
        count = len(ids)
        unknown, no = np.full((count, 3), np.nan), np.zeros((count, 3), dtype=bool)
        return cls(ids, unknown, no, no, unknown, unknown[:, 0], np.full(count, None), np.zeros(count, int))

    @classmethod
    def concatenate(cls, parts: "list[Points]") -> "Points":
        parts = [part for part in parts if len(part)] or [cls.bare(np.zeros(0, dtype=object))]
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))

    def place(self, row: int) -> tuple[str | None, int]:
        return self.file[row], int(self.line[row])

    def merged(self, log: Log) -> "Points":
        """One row for each id. Rows may add to each other, but not disagree."""
        number, ids = pd.factorize(self.id)
        points = self if len(ids) == len(self) else self._combine(number, len(ids), log)
        missing = np.isnan(points.given)
        weighted = ~np.isnan(points.sigma)
        for faulty, cause in (
            (points.fixed & missing, "is fixed in {}, but that is not given"),
            (weighted & missing, "has a sigma in {}, but that is not given"),
            (points.fixed & weighted, "is both fixed and weighted in {}; choose one"),
        ):
            log.flag(
                any_column(faulty),
                lambda row, faulty=faulty, cause=cause: (  # type: ignore[misc]
                    f"point '{points.id[row]}' {cause.format(letters(faulty[[row]])[0])}"
                ),
                points.place,
            )
        return points

    def _combine(self, number: Integers, count: int, log: Log) -> "Points":
        values = np.column_stack([self.given, self.sigma, self.geoid])
        origin = np.full((count, values.shape[1]), len(self))
        np.minimum.at(origin, number, np.where(np.isnan(values), len(self), np.arange(len(self))[:, None]))
        kept = np.take_along_axis(np.vstack([values, np.full(values.shape[1], np.nan)]), origin, axis=0)
        differs = np.abs(values - kept[number]) > 0

        def conflict(row: int) -> str:
            column = int(np.argmax(differs[row]))
            file, line = self.place(origin[number[row], column])
            what = "coordinates" if column < 3 else "values"
            return f"point '{self.id[row]}' is given twice with different {what}; first at {file}:{line}"

        log.flag(any_column(differs), conflict, self.place)
        fixed, datum = np.zeros((2, count, 3), dtype=bool)
        np.logical_or.at(fixed, number, self.fixed)
        np.logical_or.at(datum, number, self.datum)
        first = np.unique(number, return_index=True)[1]
        given, sigma, geoid = kept[:, :3], kept[:, 3:6], kept[:, 6]
        return Points(self.id[first], given, fixed, datum, sigma, geoid, self.file[first], self.line[first])


def letters(components: Mask) -> Names:
    """`en`, `h` and so on, for each row of a mask of components."""
    words = ["".join(axis for bit, axis in enumerate(AXES) if number >> bit & 1) for number in range(8)]
    found: Names = np.array(words, dtype=object).take(components @ np.array([1, 2, 4]))
    return found
