"""Ids that come again: the same point, the same point on a circle that was turned, or another point."""

import numpy as np
import pandas as pd

from adjust.arrays import Floats, Integers, number_rows, wrap
from adjust.exceptions import listing
from adjust.formats.gsi.setups import STATION
from adjust.formats.source import InputFile

# In metres: far beyond an error of measurement. Smaller differences are left to the adjustment's tests.
_ANOTHER_POINT = 0.5
# In radians, about 0.1 gon.
_TURNED = 1.5e-3


def with_direction_sets(pointings: pd.DataFrame, source: InputFile) -> pd.DataFrame:
    """Adds `set`. A new one starts where two targets in a row have turned by the same angle since their last round."""
    rows = pointings.assign(row=np.arange(len(pointings)), steepness=np.abs(np.cos(pointings.zenith)))
    columns = ["bearing", "level_length", "steepness", "row"]
    change = rows[columns] - rows.groupby(["setup", "resection", "id"])[columns].shift()
    turn = wrap(change.bearing.to_numpy())
    # With no zenith angle to tell the face, half a turn is the other face.
    turned = (np.abs(turn) > _TURNED) & ~(rows.zenith.isna() & (np.abs(turn) > np.pi - _TURNED))
    turned &= ~(change.level_length.abs() > 0.05) & ~(change.steepness.abs() > _TURNED)
    opens = np.array((rows.setup.diff() != 0) | (rows.resection != rows.resection.shift()))
    candidates, target = np.flatnonzero(turned), rows.id.to_numpy()
    visit = np.cumsum(np.r_[True, target[1:] != target[:-1]] | opens)
    following = np.minimum(visit.searchsorted(visit[candidates] + 1), len(rows) - 1)
    confirmed = (np.abs(wrap(turn[following] - turn[candidates])) < _TURNED) & (visit[following] > visit[candidates])
    starts = [-1]
    for row in candidates[confirmed].tolist():
        if row - change.row.iloc[row] >= starts[-1]:
            starts.append(row)
    if new := starts[1:]:
        opens[new] = True
        source.content.log.warn(
            f"{source.name}: the circle was turned within a set-up, so a new set of directions starts in line "
            f"{listing(rows.line.iloc[new])}."
        )
    return pointings.assign(set=np.cumsum(opens))


def with_distinct_ids(pointings: pd.DataFrame, source: InputFile) -> pd.DataFrame:
    """The second place that has the id 7 becomes `7#2`."""
    station = pd.factorize(pointings.station)[0]
    target = pd.factorize(pointings.id)[0]
    station_part = _parts(station, pointings.station_e.to_numpy() + 1j * pointings.station_n.to_numpy())
    polar = pointings.level_length.to_numpy() * np.exp(1j * pointings.bearing.to_numpy())
    # Without a zenith angle the face is unknown, so a place and its opposite are not told apart.
    faced = pointings.zenith.notna().to_numpy()
    within = _parts(number_rows(pointings.set.to_numpy(), target)[0], polar, faced)
    across = _across_setups(pointings, target)
    part = np.where(across > 0, across, np.where(within > 0, -(pointings.set.to_numpy() * len(target) + within), 0))
    stations = _renamed(pointings.station, station_part, "station", pointings.line, source)
    return pointings.assign(station=stations, id=_renamed(pointings.id, part, "point", pointings.line, source))


def share_a_place(pointings: pd.DataFrame) -> bool:
    """Whether two stations have the same coordinates, as when the instrument's were never set."""
    stations = pointings[["station", *STATION[:2]]].dropna().drop_duplicates()
    return bool(stations.duplicated(STATION[:2]).any())


def _across_setups(pointings: pd.DataFrame, target: Integers) -> Integers:
    """By the recorded coordinates. A circle that was not oriented also moves a point, but leaves its height."""
    usable = pointings.station_e.notna() & ~pointings.id.isin(pointings.station) & (not share_a_place(pointings))
    part = _parts(target, np.where(usable, pointings.e.to_numpy() + 1j * pointings.n.to_numpy(), np.nan))
    if not part.any():
        return part
    step = (pointings.h - pointings.h.groupby(target).transform("first")).abs()[part > 0]
    return part if (step > 0.1).mean() > 0.5 else np.zeros_like(part)


def _parts(group: Integers, place: Floats, signed: np.ndarray | bool = True) -> Integers:
    """Number the distinct places (complex numbers) within each group. A row with none goes with the one before it."""
    part = np.full(len(group), np.nan)
    rows, number = np.flatnonzero(~np.isnan(place)), 0
    sure = np.broadcast_to(signed, len(group))
    while len(rows):
        _, first, own = np.unique(group[rows], return_index=True, return_inverse=True)
        leader = rows[first][own]
        near = np.abs(place[rows] - place[leader]) < _ANOTHER_POINT
        near |= ~(sure[rows] & sure[leader]) & (np.abs(place[rows] + place[leader]) < _ANOTHER_POINT)
        part[rows[near]] = number
        rows, number = rows[~near], number + 1
    return np.asarray(pd.Series(part).groupby(group).ffill().fillna(0), dtype=int)


def _renamed(ids: pd.Series, part: Integers, what: str, lines: pd.Series, source: InputFile) -> pd.Series:
    if not np.any(later := part != 0):
        return ids
    places = pd.DataFrame({"id": ids, "part": part, "line": lines})[later]
    first = ~places.duplicated(["id", "part"])
    number = first.groupby(places.id).cumsum().groupby([places.id, places.part]).transform("first") + 1
    names = places.id.astype(str) + "#" + number.astype(str)
    source.content.log.warn(
        f"{source.name}: a {what} id is used again for a place more than {_ANOTHER_POINT} m away, which is taken as "
        f"another point: {listing(names[first] + ' (line ' + places.line[first].astype(str) + ')')}. "
        "If it is the same point, a reading or a set-up is wrong."
    )
    return ids.where(~later, names.astype(object))
