"""A level book in a table: backsights, intermediate sights and foresights, and the booker's arithmetic beside them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from adjust.arrays import Mask
from adjust.exceptions import Cause, InputError, listing
from adjust.network.input.content import Content
from adjust.network.input.level_book import LevelBook, last_digit
from adjust.network.input.point_table import lengths
from adjust.network.input.turning_points import BACK, FORE, INTERMEDIATE
from adjust.network.model.level_columns import LEVEL_BOOK, STAFF_COLUMNS
from adjust.network.model.settings import Settings
from adjust.tables.table import Table

_ROLES = dict(zip((BACK, INTERMEDIATE, FORE), STAFF_COLUMNS, strict=True))
# What labels a row of sums. A `check point` is a point.
_SUM = r"(?i)[Σ∑]|(?:sums?|totals?|checks?|diff|difference|misclos\w+|arithmetic)\b(?! ?(?:[0-9]|point|pt|bm))"


def add_level_book(table: Table, content: Content, settings: Settings) -> None:
    """`table` has a level book's headers."""
    before = len(table.log.found)
    if not table.adopt(LEVEL_BOOK, settings.columns):
        return
    named_by = "to" if "to" in table else "description"
    name = pd.Series(np.asarray(table.texts(named_by), dtype=object), dtype=object)
    foot = _foot(table, name)
    numbers = (column for column in LEVEL_BOOK.columns if column not in (*LEVEL_BOOK.text, "correction", "adjusted"))
    cells = pd.DataFrame({column: lengths(table, column, settings, ~foot) for column in numbers})
    cells = cells.assign(line=table.lines, target=name)
    back, intermediate, fore = (cells[column].notna().to_numpy() for column in STAFF_COLUMNS)
    table.flag(intermediate & fore, "a row holds an intermediate sight or a foresight, and not both")
    table.flag(
        (intermediate | fore) & (np.cumsum(back) == back),
        "this sight has no backsight above it. A foresight stands in the row of the point that it was read to",
    )
    if len(table.log.found) > before:
        return
    if not back.any():
        raise InputError("there are no observations: the level book has no backsight", table.file)
    cells["setup"] = np.cumsum(back)
    rows = _readings(cells)
    unplaced = rows.target.isna() & (rows.run.diff() > 0)
    table.flag(
        np.isin(np.arange(len(table)), rows.row[unplaced]), "this backsight has no point, and no foresight above"
    )
    if named_by != "to":
        table.log.note(f"{table.file} has no column of points, so they are named by its remarks, or else their lines.")
    elif "description" in table:
        content.describe(name[~foot], np.asarray(table.texts("description"), dtype=object)[~foot])
    if unused := [header.written for header in table.headers if header.name in ("correction", "adjusted")]:
        table.log.warn(f"{table.file}: the booker's own adjustment ({listing(unused)}) is not used.")
    _check_sums(table, cells, foot, settings)
    _check_arithmetic(table, cells, rows)
    book = LevelBook(table.file, rows.assign(distance=_distances(table, cells, rows)))
    replace(book, remarks=named_by != "to").add_to(content, settings)


def _foot(table: Table, name: pd.Series) -> Mask:
    """The rows of sums and checks below a line. They reach down to the next backsight to a named point."""
    back, intermediate, fore = (pd.Series(table.filled(column)) for column in STAFF_COLUMNS)
    labelled = pd.Series(False, name.index)
    for column in ("to", "description", *STAFF_COLUMNS):
        if column in table and table.cells(column).dtype.kind not in "fiu":
            texts = table.texts(column)
            says = np.r_[texts.categories.astype(str).str.match(_SUM), False][texts.codes]
            # Beside a point, a remark such as "check" is about that point.
            labelled |= says & (name.isna() | (column != "description") | ("to" not in table))
    ended = (fore & ~back).where(back | intermediate | fore).ffill().shift().eq(True)
    # Once a line has ended, no instrument stands that a row with both readings could have its foresight from.
    opens = labelled & (ended | back & fore | ~(back | intermediate | fore)) | ended & back & fore & name.isna()
    resumes = back & ~fore & name.notna() & ~labelled
    return np.asarray(opens.where(opens | resumes).ffill().eq(True))


def _readings(cells: pd.DataFrame) -> pd.DataFrame:
    """One row for each reading. In a change point's row, the foresight is of the set-up before the backsight's."""
    changes = cells.staff_back.notna()
    parts = [
        cells[["line", "target"]].assign(
            row=cells.index,
            role=np.where(changes & (role != BACK), FORE, role),
            reading=cells[column],
            height=cells.h,
            distance=cells[f"{role}_distance"],
            setup=cells.setup - (changes & (role != BACK)),
        )[cells[column].notna()]
        for role, column in _ROLES.items()
    ]
    rows = pd.concat(parts).sort_values(["setup", "row"], kind="stable", ignore_index=True)
    above = rows.shift()
    goes_on = (above.role == FORE) & ((above.target == rows.target) | above.target.isna() | rows.target.isna())
    return rows.assign(run=((rows.role == BACK) & ~goes_on).cumsum())


def _distances(table: Table, cells: pd.DataFrame, rows: pd.DataFrame) -> pd.Series:
    """The length of each sight. Where only a set-up's length is known, the level is taken to stand midway."""
    column = "distance" if cells.distance.count() else "chainage"
    if rows.distance.count() or not cells[column].count():
        return rows.distance
    stated, back = pd.Series(cells[column].to_numpy()[rows.row]), rows.role == BACK
    starts, shared = rows.run.diff() != 0, rows.row.duplicated(keep=False)
    steps = stated[~rows.row.duplicated()].dropna().groupby(rows.run).diff().dropna()
    rising = (steps >= 0).all() and (steps > 0).any() and (stated[starts] == 0).all()
    if column == "chainage" or rising:
        meaning, along = "the chainage", stated.groupby(rows.run).ffill()
        length = (stated - along.where(back).ffill()).abs()
    elif not shared.any() and (stated[back] > 0).any() and (stated[~back] > 0).any():
        table.log.note(f"{table.file}: the distances are taken as the lengths of the sights.")
        return stated
    elif not (stated[starts] > 0).any():
        meaning, length = "from the point above", stated.where(~back, 0).fillna(0).groupby(rows.setup).cumsum()
    elif not (stated[~back & ~shared] > 0).any():
        meaning, length = (
            "the length of the set-up that begins in the row",
            stated.where(back).groupby(rows.setup).ffill(),
        )
    else:
        table.log.warn(
            f"{table.file}: the distances are not used, as a change point's row has one for two sights. Give them in "
            "the columns `BS distance` and `FS distance`."
        )
        return rows.distance
    table.log.note(f"{table.file}: each distance is taken as {meaning}, with the level midway between change points.")
    whole = length.where(rows.role == FORE).groupby(rows.setup).transform("last")
    return whole.fillna(length.groupby(rows.setup).transform("max")) / 2


def _doubt(table: Table, what: str, miss: pd.Series, lines: pd.Series, allowed: float) -> None:
    if (wrong := miss.abs() > allowed).any():
        cases = (
            f"{1000 * abs(size):,.2f} mm in line {line}" for size, line in zip(miss[wrong], lines[wrong], strict=True)
        )
        table.log.doubt(
            f"{table.file}: the booked {what} contradict the staff readings, by {listing(cases)}. "
            "The readings are used.",
            Cause.CONFLICT,
            table.file,
        )


def _check_arithmetic(table: Table, cells: pd.DataFrame, rows: pd.DataFrame) -> None:
    """A rise or fall is from the reading above. The height of collimation is a level plus its reading."""
    booked = cells.rise.sub(cells.fall.abs(), fill_value=0).fillna(cells.rise_or_fall).to_numpy()
    rise = -rows.reading.diff().where(rows.role != BACK)
    _doubt(table, "rises and falls", booked[rows.row] - rise, rows.line, 0.6 * last_digit(booked))
    collimation = cells.hi.groupby(cells.setup).first().reindex(rows.setup).to_numpy()
    miss = collimation - rows.height - rows.reading
    # The levels are checked against each other, so one row of each set-up is enough.
    miss = miss.where(miss.notna().groupby(rows.setup).cumsum() == 1)
    step = max(last_digit(collimation), last_digit(rows.height.to_numpy()))
    _doubt(table, "heights of collimation", miss, rows.line, 0.6 * step)


def _check_sums(table: Table, cells: pd.DataFrame, foot: Mask, settings: Settings) -> None:
    """A sum is of the readings since the sums before it, or of all above it."""
    if not foot.any():
        return
    table.log.note(
        f"{table.file}: sums and checks, and no readings, are taken to stand in line {listing(cells.line[foot])}."
    )
    first = foot & ~np.r_[False, foot[:-1]]
    for column, what in (("staff_back", "sums of backsights"), ("staff_fore", "sums of foresights")):
        if column not in table:
            continue
        plain = first & pd.to_numeric(table.cells(column), errors="coerce").notna().to_numpy()
        stated, readings = lengths(table, column, settings, plain), cells[column].fillna(0)
        page, whole = stated - readings.groupby(np.cumsum(first) - first).cumsum(), stated - readings.cumsum()
        miss = page.where(page.abs() < whole.abs(), whole)
        _doubt(table, what, miss, cells.line, 0.6 * last_digit(stated))
