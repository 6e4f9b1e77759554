"""What the coordinates in an instrument's file are used for.

Such a file does not say which points are control. The user's coordinates come first. Failing those, a detail
survey, whose readings cannot place its stations, is held as the instrument had it. A network is left free.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from adjust.exceptions import Cause, counted, listing
from adjust.formats.source import InputFile
from adjust.network.input.field_book import STATION, TARGET, FieldBook
from adjust.network.model.points import Points

# In metres: what rounding to the last digit can explain.
_ROUNDING = 0.003


def with_project_ids(book: FieldBook, records: pd.DataFrame, source: InputFile) -> tuple[FieldBook, pd.DataFrame]:
    """Padding hides an id's own leading zeros, so the file's 7 is the project's 007 unless that has a 7 too."""
    ids = pd.Series(Points.concatenate(source.content.points).id, dtype=object).drop_duplicates()
    bare = ids.str.lstrip("0")
    match = (bare != ids) & ~bare.duplicated(keep=False) & (bare.isin(book.rows.target) | bare.isin(book.rows.station))
    if not match.any():
        return book, records
    source.content.log.note(f"{source.name} cannot hold leading zeros; its ids are matched to {listing(ids[match])}.")
    names = dict(zip(bare[match], ids[match], strict=True))
    return replace(book, rows=book.rows.replace({"target": names, "station": names})), records.replace({"id": names})


def add_points(book: FieldBook, records: pd.DataFrame, source: InputFile) -> FieldBook:
    """Add the file's points. Where they are held, the book's flags `oriented` and `spent` are set."""
    content, pointings, given = source.content, book.rows, _given(book, records)
    if not len(given):
        return book
    others = Points.concatenate(content.points)
    theirs = pd.DataFrame(others.given, columns=TARGET).groupby(others.id).first().dropna(how="all")
    _warn_of_differences(given[TARGET] - theirs.reindex(given.index), given.line, "the project's, which are used", book)
    from_user = ~pd.Series(others.file, dtype=object).isin(content.recorded).to_numpy()
    if source.settings.given.get("control") or not np.isnan(others.given[from_user]).all():
        book.note(
            f"the project gives the control, so the file's coordinates of {counted(len(given), 'point')} "
            f"({listing(given.index)}) are not used, and each set-up's orientation is unknown."
        )
        return book

    known = given[given.known]
    in_use = known.index[known.index.isin(pointings.target) | known.index.isin(pointings.station)]
    held = len(in_use) > 0 and _is_detail_survey(book, known)
    if held:
        book = _hold(book, known)
    elif len(in_use):
        book.note(
            f"nothing is held. The file's coordinates of {listing(in_use)} only give the datum of a free "
            "network. To hold points, list them in a project."
        )
    given = given[~given.index.isin(theirs.index)]
    values = given[TARGET].to_numpy(float)
    marked = ~np.isnan(values) & given.known.to_numpy(bool)[:, None]
    points = replace(
        Points.bare(given.index.to_numpy(object)), given=values, fixed=marked & held, datum=marked & (not held)
    )
    content.recorded.add(book.file)
    content.points.append(replace(points, file=np.full(len(given), book.file, object), line=given.line.to_numpy(int)))
    return book


def _given(book: FieldBook, records: pd.DataFrame) -> pd.DataFrame:
    """One position for each id: that of its longest set-up, or else its last record.

    A record that follows a pointing to its point, and was not keyed in, is a result: it is not `known`.
    """
    pointings = book.rows
    setups = pointings.assign(size=pointings.groupby("setup").line.transform("size")).drop_duplicates("setup")
    setups = setups.sort_values("size", kind="stable")[["station", *STATION, "station_line"]].dropna(
        subset=STATION, how="all"
    )
    stations = setups.set_axis(["id", *TARGET, "line"], axis=1).assign(known=True)
    if book.stations_share_a_place():
        book.doubt(
            "different stations have the same coordinates, so no station's coordinates are used.", Cause.CONFLICT
        )
        stations = stations[:0]
    sighted = pointings.groupby("target").line.min().reindex(records.id).to_numpy()
    records = records.assign(known=records.keyed | ~(sighted < records.line))[stations.columns]
    rows = pd.concat([records.sort_values("known", kind="stable"), stations], ignore_index=True)
    given = rows.groupby("id", sort=False).last()
    rows = rows[rows.known.astype(bool)].set_index("id")
    change = rows[TARGET] - given[TARGET].reindex(rows.index).to_numpy()
    _warn_of_differences(change, rows.line, "those of the point's longest set-up or last record, which are used", book)
    return given.astype({"known": bool})


def _warn_of_differences(change: pd.DataFrame, lines: pd.Series, others: str, book: FieldBook) -> None:
    size = np.sqrt(np.nansum(change.to_numpy(float) ** 2, axis=1))
    rows = np.flatnonzero(size > 0.001)
    if len(rows):
        cases = (f"{change.index[row]} by {size[row]:,.3f} m (line {lines.iloc[row]})" for row in rows)
        book.doubt(f"coordinates differ from {others}: {listing(cases)}.", Cause.CONFLICT)


def _is_detail_survey(book: FieldBook, known: pd.DataFrame) -> bool:
    """Most targets are seen from one station only, and the distances do not contradict the coordinates."""
    pointings = book.rows
    stations = pointings.groupby("target").station.nunique()
    if ((stations == 1) & ~stations.index.isin(pointings.station)).mean() <= 0.5:
        return False
    length = np.abs(_places(known, pointings.target) - _places(known, pointings.station))
    # A map grid's scale may be a thousandth off.
    if (wrong := np.abs(length - pointings.level_length) > 0.1 + 1e-3 * length).any():
        book.doubt(
            f"the distance in line {listing(pointings.line[wrong])} contradicts the file's "
            "coordinates, so these are not held.",
            Cause.CONFLICT,
        )
    return not wrong.any()


def _places(known: pd.DataFrame, ids: pd.Series) -> np.ndarray:
    rows = known.reindex(ids)
    return np.asarray(rows.e.to_numpy(float) + 1j * rows.n.to_numpy(float))


def _hold(book: FieldBook, known: pd.DataFrame) -> FieldBook:
    """A set of directions with no backsight has only its circle to orient it."""
    pointings, station = book.rows, _places(known, book.rows.station)
    polar = station + 1j * pointings.level_length.to_numpy() * np.exp(-1j * pointings.bearing.to_numpy())
    spent = pointings.resection & ~np.isnan(station)
    occupied = pointings.target.isin(pointings.station) & pointings.level_length.isna()
    backsight = (~np.isnan(_places(known, pointings.target)) | occupied) & pointings.direction.notna()
    # Where a common target lands elsewhere than from the first station, the circle is not oriented.
    first = pd.DataFrame({"e": polar.real, "n": polar.imag}, pointings.index)[~spent].groupby(pointings.target).first()
    astray = np.abs(polar - _places(first, pointings.target)) > 0.1
    turned = pointings.set > pointings.set.where(~spent).groupby(pointings.setup).transform("min")
    oriented = ~(backsight | astray | turned).groupby(pointings.set).transform("any") & ~np.isnan(station) & ~spent
    circles = ""
    if oriented.any():
        circles = (
            f" With no backsight to a known point, the circle is taken as oriented at "
            f"{listing(pointings.station[oriented].unique())}, and its readings as azimuths."
        )
    used = pointings[~spent]
    ids = known.index[known.index.isin(used.target) | known.index.isin(used.station)]
    book.log.warn(
        f"{book.file} is taken as a detail survey, as most targets are seen from one station only: the file's "
        f"coordinates of {listing(ids)} are held.{circles} The sigmas leave out the errors of what is held. "
        "To adjust the stations too, give the control in a project."
    )
    recorded = pointings.e.to_numpy() + 1j * pointings.n.to_numpy()
    miss = np.abs(polar - recorded)
    if (off := oriented & (miss > _ROUNDING + 2e-5 * pointings.level_length)).any():
        book.doubt(
            f"for {counted(off.sum(), 'pointing')} (lines {pointings.line[off].min()} to "
            f"{pointings.line[off].max()}) the coordinates that the instrument recorded are up to "
            f"{miss[off].max():,.3f} m from what the readings give. The readings are used; check for a change of "
            "station that was not recorded.",
            Cause.CONFLICT,
        )
    return book.assign(oriented=oriented, spent=spent)
