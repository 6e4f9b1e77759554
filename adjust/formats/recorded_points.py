"""What the coordinates in an instrument's file are used for.

Such a file does not say which points are control. The user's coordinates and `fix` come first. Failing
those, a detail survey, whose readings cannot place its stations, is held as the instrument had it. A network
is left free.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from adjust.exceptions import Cause, InputError, counted, listing
from adjust.formats.recorded_checks import check_applied_corrections, check_recorded_targets
from adjust.formats.recorded_grid import on_the_grid
from adjust.formats.source import InputFile
from adjust.network.input.edits import named_by_fix
from adjust.network.input.field_book import STATION, TARGET, FieldBook
from adjust.network.model.points import Points

_OPTIONAL = (*TARGET, *STATION, "orientation", "round", "description")


def add_field_book(book: FieldBook, records: pd.DataFrame, source: InputFile) -> FieldBook:
    """Add a raw file's points and observations to the content, and check them against the instrument's coordinates.

    Everything is in metres and radians, and NaN is absent. Returns the book of the pointings that are in use.

    Parameters
    ----------
    book
        One row for each pointing, in the order of the file. The reader gives `line`, `station`, `target`,
        `new_setup`, `hi`, `ht`, `direction`, `zenith`, `slope`, `distance` and `rise` (mark to mark) to
        `carry_forward`, keeps the pointings, and calls `with_heights`. A reading in face two stays as it was read.
        Distances are on the ground, with the prism constant and the atmosphere's ppm in them. The book's `terms`
        name `hi`, `ht`, `distance`, `rise` and `derived`. These columns may be added:

        - `station_e`, `station_n`, `station_h` and `station_line`: the station as the set-up recorded it.
        - `station_computed`: True where those came from earlier pointings, as in a traverse. They are never held.
        - `orients`: True for a pointing that orients its circle on a point which another file places.
        - `e`, `n`, `h`: what the instrument computed from this very pointing, and so not a backsight's known place.
        - `orientation`: the recorded azimuth of the circle's zero in face one. Without it, the check fits one.
        - `round`: any label. A new set of directions, on the same tripod, begins wherever it changes. A turned circle
          is also found without it, with a warning.
        - `face`: 1 or 2 where the file states it, else 0. A zenith angle tells the face anyway.
        - `deleted`: True for a pointing that the surveyor struck out. It is listed as not used, and is no doubt.
        - `description`: of the target.
        - `prism` (metres) and `ppm`: what the distance holds by now, whoever applied it. Give both or neither. The
          user's own corrections are then checked, so that none is applied twice.
    records
        The points that the file lists, without deleted ones: `id`, `line`, `e`, `n`, `h`, `keyed` (typed in or
        imported, and so not computed from a pointing), and perhaps `description`. It may be an empty DataFrame.
    """
    rows = book.rows.reset_index(drop=True)
    absent = dict.fromkeys(_OPTIONAL, np.nan) | {"station_line": rows.line, "station_computed": False}
    absent |= {"deleted": False}
    rows = rows.assign(**{name: value for name, value in absent.items() if name not in rows})
    rows = rows.assign(deleted=rows.deleted.eq(True), stated_set=_changes(rows[["setup", "round"]]).cumsum())
    records = records.reindex(columns=["id", "line", *TARGET, "keyed", "description"])
    records = records.astype({"id": object, "line": int, **dict.fromkeys(TARGET, float)})
    records = records.assign(keyed=records.keyed.eq(True))
    if rows.deleted.all():
        cause = "every pointing is marked as deleted" if len(rows) else "the file has no pointing"
        raise InputError(f"there are no observations: {cause}", book.file)

    used = replace(book, rows=rows[~rows.deleted], others={})
    # A circle is looked for as turned only within the sets that the file states.
    used = used.assign(setup=used.rows.stated_set).with_turned_circles().assign(setup=used.rows.setup)
    used = add_points(used.with_distinct_ids(), records.dropna(subset=TARGET, how="all"), source)
    check_recorded_targets(used, source.settings)
    used = on_the_grid(used, source.settings)
    if "prism" in rows:
        check_applied_corrections(used.rows[used.rows.slope.notna() | used.rows.distance.notna()], source)
    source.content.describe(records.id, records.description)
    source.content.describe(used.rows.target, used.rows.description)
    source.content.observations.append(_with_deleted(used, replace(book, rows=rows)).observations(source.settings))
    return used


def _changes(columns: pd.DataFrame) -> pd.Series:
    codes = columns.apply(lambda column: pd.factorize(column)[0])
    return (codes != codes.shift()).any(axis=1)


def _with_deleted(used: FieldBook, whole: FieldBook) -> FieldBook:
    """Each deleted pointing goes back to its place, in the set of its neighbours."""
    rows = used.rows
    if (deleted := whole.rows.deleted).any():
        lines = listing(whole.rows.line[deleted])
        used.note(f"not used, as marked deleted in the file: {counted(deleted.sum(), 'pointing')} (line {lines}).")
        rows = pd.concat([rows, whole.rows[deleted]]).sort_index()
        for name in ("set", "station"):
            near = rows[name].mask(deleted).groupby(rows.stated_set).ffill().groupby(rows.stated_set).bfill()
            rows[name] = near.where(near.notna(), rows[name])
    book = replace(whole, rows=rows).with_sets(_changes(rows[["stated_set", "set"]]).to_numpy())
    if "face" in rows:
        book = replace(book, others={**book.others, "face": rows.face.fillna(0).to_numpy(np.int8)})
    return book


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
    known = given[given.known]
    _warn_of_differences(known[TARGET] - theirs.reindex(known.index), known.line, "the project's, which are used", book)
    from_user = ~pd.Series(others.file, dtype=object).isin(content.recorded).to_numpy()
    fixed = named_by_fix(source.settings)
    if source.settings.given.get("control") or not np.isnan(others.given[from_user]).all():
        asked = given.index.isin(fixed) & ~given.index.isin(theirs.index)
        if len(unused := given.index[~asked]):
            book.note(
                f"the project gives the control, so the file's coordinates of {counted(len(unused), 'point')} "
                f"({listing(unused)}) are not used, and each set-up's orientation is unknown."
            )
        given = given[asked]
        if not len(given):
            return book

    in_use = known.index[known.index.isin(pointings.target) | known.index.isin(pointings.station)]
    held = not fixed and len(in_use) > 0 and _is_detail_survey(book, known)
    if held:
        book = _hold(book, known)
    elif fixed:
        book.note("only what `fix` names is held, and each set-up's orientation is unknown.")
    elif len(in_use):
        book.note(
            f"nothing is held. The file's coordinates of {listing(in_use)} only give the datum of a free "
            "network. To hold points, name them with --fix."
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
    setups = setups.sort_values("size", kind="stable").dropna(subset=STATION, how="all")
    stations = setups[["station", *STATION, "station_line"]].set_axis(["id", *TARGET, "line"], axis=1)
    stations = stations.assign(known=~setups.station_computed.astype(bool))
    if book.stations_share_a_place():
        book.doubt(
            "different stations have the same coordinates, so no station's coordinates are used.", Cause.CONFLICT
        )
        stations = stations[:0]
    sighted = pointings.groupby("target").line.min().reindex(records.id).to_numpy()
    records = records.assign(known=records.keyed | ~(sighted < records.line))[stations.columns]
    rows = pd.concat([records, stations], ignore_index=True).sort_values("known", kind="stable")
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
    azimuth = (pointings.bearing + pointings.orientation.fillna(0.0)) % (2 * np.pi)
    polar = station + 1j * pointings.level_length.to_numpy() * np.exp(-1j * azimuth.to_numpy())
    spent = pointings.resection & ~np.isnan(station)
    occupied = pointings.target.isin(pointings.station) & pointings.level_length.isna()
    occupied |= pointings.get("orients", False)
    # A traverse that arrives at a held station brings its own orientation.
    left = pointings[pointings.station_computed.astype(bool)].groupby("station").setup.min()
    occupied |= pointings.target.map(left).astype(float) < pointings.setup
    backsight = (~np.isnan(_places(known, pointings.target)) | occupied) & pointings.direction.notna()
    # Where a common target lands elsewhere than from the first station, the circle is not oriented.
    first = pd.DataFrame({"e": polar.real, "n": polar.imag}, pointings.index)[~spent].groupby(pointings.target).first()
    astray = np.abs(polar - _places(first, pointings.target)) > 0.1
    turned = pointings.set > pointings.set.where(~spent).groupby(pointings.setup).transform("min")
    oriented = ~(backsight | astray | turned).groupby(pointings.set).transform("any") & ~np.isnan(station) & ~spent
    oriented &= ~pointings.oriented
    circles = ""
    if oriented.any():
        circles = (
            f" With no backsight to a known point, the circle is taken as oriented at "
            f"{listing(pointings.station[oriented].unique())}, and its readings as azimuths."
        )
    used = pointings[~spent]
    ids = known.index[known.index.isin(used.target) | known.index.isin(used.station)]
    sort = "a traverse with side shots" if pointings.station_computed.any() else "a detail survey"
    book.log.warn(
        f"{book.file} is taken as {sort}, as most targets are seen from one station only: the file's "
        f"coordinates of {listing(ids)} are held.{circles} The sigmas leave out the errors of what is held. "
        "To adjust the stations too, give the control in a project."
    )
    return book.assign(
        oriented=oriented | pointings.oriented,
        spent=spent,
        bearing=azimuth.where(oriented, pointings.bearing),
        orientation=pointings.orientation.mask(oriented, 0.0),
        station_e=pointings.station_e.fillna(pd.Series(station.real, pointings.index).where(oriented)),
        station_n=pointings.station_n.fillna(pd.Series(station.imag, pointings.index).where(oriented)),
    )
