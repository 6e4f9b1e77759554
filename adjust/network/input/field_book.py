"""What a total station has recorded, in any format, and the rules that turn it into observations.

A reader parses its file into records, passes them through `carry_forward`, and puts the pointings among them into a
`FieldBook`. It then calls `with_heights`, and hands the book to `formats.recorded_points.add_field_book`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from adjust.arrays import Floats, Integers, Mask, number_rows, wrap
from adjust.exceptions import Cause, Log, counted, listing
from adjust.network.model.faces import with_faces
from adjust.network.model.kinds import code
from adjust.network.model.observations import NOT_USED, Observations, take
from adjust.network.model.rounds import as_rounds
from adjust.network.model.settings import Instrument, Settings
from adjust.tables.labels import as_labels, labels

TARGET, STATION = ["e", "n", "h"], ["station_e", "station_n", "station_h"]
# In metres: far beyond an error of measurement. Smaller differences are left to the adjustment's tests.
_ANOTHER_POINT = 0.5
# In radians, about 0.1 gon.
_TURNED = 1.5e-3


class KindColumn(NamedTuple):
    """At most one reading for each row of a book. Every array is as long as the book, and `rows` marks the readings."""

    rows: Mask
    kind: Integers
    value: Floats
    sigma: Floats


def carry_forward(records: pd.DataFrame) -> pd.DataFrame:
    """An instrument's records, each with the set-up and the heights that are in force at it.

    `records` has `new_setup`, `hi`, `ht` and the measured columns of a `FieldBook`. They gain `setup` (0 before the
    first), `hi_from` (the set-up that stated `hi`), `level_length`, `bearing` (the direction in face one), and flags.
    """
    setup = records.new_setup.cumsum()
    return records.assign(
        setup=setup,
        hi=records.hi.ffill(),
        ht=records.ht.ffill(),
        hi_from=setup.where(records.hi.notna()).ffill(),
        level_length=records.distance.fillna(records.slope * np.abs(np.sin(records.zenith))),
        bearing=(records.direction + np.pi * (records.zenith > np.pi)) % (2 * np.pi),
        **dict.fromkeys(("resection", "oriented", "spent"), False),
    )


@dataclass(frozen=True)
class FieldBook:
    """Pointings as columns, in metres and radians. NaN is absent.

    Attributes
    ----------
    rows
        One for each pointing, with `line`, `station`, `target`, `hi` and `ht`. A table's may name its `pointing`.
        An instrument's book also has:

        - the measured `direction`, `zenith`, `slope`, `distance` and `rise`;
        - the instrument's own coordinates of the target (`TARGET`) and of the station (`STATION`);
        - what `carry_forward` adds. Its flags mark the sights that gave a free station (`resection`), those on a
          circle that reads azimuths (`oriented`), and those of a resection whose result is held instead (`spent`).
    terms
        What the format calls `hi`, `ht`, `distance`, `rise` and all that is `derived`, for messages.
    stated
        The readings of a table, which may be of any kind and are all used. They stand for the measured columns.
    others
        Further columns of `Observations`, such as `face` or `instrument`, with an entry for each row.
    """

    file: str
    rows: pd.DataFrame
    log: Log
    terms: Mapping[str, str] = field(default_factory=dict)
    stated: Sequence[KindColumn] = ()
    others: Mapping[str, Any] = field(default_factory=dict)

    def assign(self, **columns: Any) -> Self:
        return replace(self, rows=self.rows.assign(**columns))

    def warn(self, text: str) -> None:
        self.log.warn(f"{self.file}: {text}")

    def doubt(self, text: str, cause: Cause = Cause.ASSUMED) -> None:
        self.log.doubt(f"{self.file}: {text}", cause, self.file)

    def note(self, text: str) -> None:
        self.log.note(f"{self.file}: {text}")

    def with_station_rows(self, opening: Mask) -> Self:
        """A table's book in which these rows hold no pointing, but begin a set-up and give its `hi`."""
        book = self.assign(hi=self.rows.hi.fillna(self.rows.hi.where(opening).shift()))
        if "setup" in self.others:
            return book
        return book.with_sets(opening | (self.rows.station != self.rows.station.shift()).to_numpy())

    def with_sets(self, opens: Mask) -> Self:
        """Number the sets of directions that begin at these rows. Each is named after its first line.

        Those that stand on one tripod become the rounds of one set-up in `observations`.
        """
        number = np.cumsum(opens) - 1
        # In XML, several sets may begin in one line.
        lines = self.rows.line[opens]
        places = zip(lines, lines.groupby(lines.to_numpy()).cumcount(), strict=True)
        names = labels(number, (f"{self.file}:{line}" + (f"#{again + 1}" if again else "") for line, again in places))
        return replace(self.assign(set=number), others={**self.others, "setup": names})

    def observations(self, settings: Settings) -> Observations:
        """Each reading as an observation, row by row, with its pointing and its face."""
        readings = self.stated or self._measured(settings.instruments.get(settings.default_instrument, Instrument()))
        present, *stacked = (np.column_stack(column) for column in zip(*readings, strict=True))
        kind, value, sigma = (column[present] for column in stacked)
        row = np.nonzero(present)[0]
        columns = {name: self.rows[name].to_numpy() for name in ("line", "hi", "ht")} | dict(self.others)
        for end in ("station", "target"):
            ids = self.rows[end].array
            columns[end] = ids if isinstance(ids, pd.Categorical) else as_labels(ids.to_numpy(object))
        if present.shape != (len(row), 1):
            columns = {name: take(column, row) for name, column in columns.items()}
        if not self.stated:
            # A rise is from mark to mark, and its line has a length.
            mounted = settings.kinds.mounted[kind]
            columns |= {name: np.where(mounted, columns[name], np.nan) for name in ("hi", "ht")}
            columns["length"] = np.where(mounted, np.nan, self._used_values()[0].to_numpy()[row])
            reason = np.where(self.rows.get("deleted", False), 1, np.where(self.rows.spent, 0, -1))
            columns["reason"] = labels(reason[row], ["resection of a station that is held", NOT_USED])
        observations = Observations.build(kind, self.file, value=value, sigma=sigma, kinds=settings.kinds, **columns)
        observations = _with_carried_rounds(observations, self.log)
        if "pointing" in self.rows:
            names = pd.Categorical(self.rows.pointing)[row]
            observations = with_faces(observations.with_named_pointings(row, names, self.log))
        else:
            # An instrument writes one record for each pointing, but a table may spread it over several rows.
            observations = with_faces(observations.with_pointings(row, join=bool(self.stated)))
        return as_rounds(observations, self.log) if "set" in self.rows else observations

    def _used_values(self) -> tuple[pd.Series, pd.Series, pd.Series, pd.Series]:
        """The one length that is used, the same as a slope and as a horizontal distance, and the rise.

        The instrument computes distance and rise from slope and zenith, so they serve only where those are missing.
        """
        rows = self.rows
        slope = rows.slope.where(rows.zenith.notna() | rows.distance.isna())
        distance = rows.distance.where(slope.isna())
        length = distance.fillna(slope)
        return length, slope, distance, rows.rise.where(rows.zenith.isna() & length.notna())

    def _measured(self, instrument: Instrument) -> list[KindColumn]:
        """Each measured quantity once."""
        rows, (length, slope, distance, rise) = self.rows, self._used_values()
        if distance.count() < rows.distance.count() or rise.count() < rows.rise.count() or rows.e.count():
            self.note(f"what the instrument computed from a pointing ({self.terms['derived']}) is not counted again.")
        if count := distance.count():
            self.note(
                f"{self.terms['distance']} gives {counted(count, 'horizontal distance')}, taken as on the ground."
            )
        if count := rise.count():
            self.note(
                f"{self.terms['rise']} gives {counted(count, 'height difference')}, taken as from mark to mark, "
                "and weighted as the zenith angle and distance behind it."
            )
        if count := length.isna().sum():
            self.note(f"{counted(count, 'pointing')} with no distance, or one of zero, used for angles only.")
        # Without a sigma they stay directions, so that the message asks for the right key.
        azimuth_sigma = instrument.azimuth_sigma or instrument.direction_sigma or np.nan
        oriented = rows.oriented & np.isfinite(azimuth_sigma)
        constant, ratio = instrument.distance_sigma or (0.0, 0.0)
        zenith_sigma = instrument.zenith_sigma or instrument.direction_sigma or np.nan

        def readings(name: str, values: pd.Series, sigma: Any = np.nan) -> KindColumn:
            return KindColumn(*np.broadcast_arrays(values.notna(), code(name), values, sigma))

        return [
            readings("direction", rows.direction.where(~oriented) % (2 * np.pi)),
            readings("azimuth", rows.bearing.where(oriented), np.nan if instrument.azimuth_sigma else azimuth_sigma),
            readings("zenith", rows.zenith),
            readings("slope", slope),
            readings("distance", distance),
            readings("level", rise, np.hypot(length * zenith_sigma, rise / length * (constant + ratio * length))),
        ]

    def with_heights(self) -> Self:
        """Heights that nothing has stated are 0. That is warned of, as is an `hi` that may be the wrong one."""
        rows = self.rows
        needed = rows.zenith.notna() | rows.slope.notna()
        carried = (rows.hi_from < rows.setup) & rows.hi_from.isin(rows.setup) & ~rows.resection
        changed = np.abs(rows.hi - rows.groupby("setup").hi.shift()) > 0
        for doubtful, what in (
            (rows.hi.isna(), f"no instrument height ({self.terms['hi']}), which is taken as 0"),
            (rows.ht.isna(), f"no target height ({self.terms['ht']}), which is taken as 0"),
            (carried, "no instrument height in the set-up, so that of an earlier set-up is taken"),
            (changed, "a new instrument height but no new station, so the set-up is kept"),
        ):
            if len(lines := rows.line[doubtful & needed]):
                self.doubt(f"{counted(len(lines), 'pointing')}, from line {lines.iloc[0]}, with {what}.")
        return self.assign(hi=rows.hi.fillna(0.0), ht=rows.ht.fillna(0.0))

    def with_turned_circles(self) -> Self:
        """A new set starts where two targets in a row have turned by the same angle since their last round."""
        rows = self.rows.assign(row=np.arange(len(self.rows)), steepness=np.abs(np.cos(self.rows.zenith)))
        columns = ["bearing", "level_length", "steepness", "row"]
        change = rows[columns] - rows.groupby(["setup", "resection", "target"])[columns].shift()
        turn = wrap(change.bearing.to_numpy())
        # With no zenith angle to tell the face, half a turn is the other face.
        turned = (np.abs(turn) > _TURNED) & ~(rows.zenith.isna() & (np.abs(turn) > np.pi - _TURNED))
        turned &= ~(change.level_length.abs() > 0.05) & ~(change.steepness.abs() > _TURNED)
        opens = np.array((rows.setup.diff() != 0) | (rows.resection != rows.resection.shift()))
        candidates, visit = np.flatnonzero(turned), np.cumsum((rows.target != rows.target.shift()).to_numpy() | opens)
        following = np.minimum(visit.searchsorted(visit[candidates] + 1), len(rows) - 1)
        alike = np.abs(wrap(turn[following] - turn[candidates])) < _TURNED
        starts: list[int] = []
        for row in candidates[alike & (visit[following] > visit[candidates])].tolist():
            # The rest of a round that has begun a set is turned too, but begins none.
            if not starts or row - change.row.iloc[row] >= starts[-1]:
                starts.append(row)
        if starts:
            opens[starts] = True
            lines = listing(rows.line.iloc[starts])
            self.warn(f"the circle was turned within a set-up, so a new set of directions starts in line {lines}.")
        return self.with_sets(opens)

    def stations_share_a_place(self) -> bool:
        """Whether two stations have the same coordinates, as when the instrument's were never set."""
        stations = self.rows[["station", *STATION[:2]]].dropna().drop_duplicates()
        return bool(stations.duplicated(STATION[:2]).any())

    def with_distinct_ids(self) -> Self:
        """The second place that has the id 7 becomes `7#2`."""
        rows = self.rows
        station, target, sets = pd.factorize(rows.station)[0], pd.factorize(rows.target)[0], rows.set.to_numpy()
        polar = rows.level_length * np.exp(1j * rows.bearing)
        # Without a zenith angle the face is unknown, so a place and its opposite are not told apart.
        within = _places(number_rows(sets, target)[0], polar, signed=rows.zenith.notna())
        usable = rows.station_e.notna() & ~rows.target.isin(rows.station) & (not self.stations_share_a_place())
        across = _places(target, (rows.e + 1j * rows.n).where(usable))
        # A circle that was not oriented also moves a point's recorded coordinates, but leaves its height.
        step = (rows.h - rows.h.groupby(target).transform("first")).abs()
        if not (step[across > 0] > 0.1).mean() > 0.5:
            across = np.zeros_like(across)
        # Places that only one set tells apart get negative numbers, which no other set has.
        place = np.where(across > 0, across, np.where(within > 0, -(sets * len(rows) + within), 0))
        return self.assign(
            station=self._renamed(rows.station, _places(station, rows.station_e + 1j * rows.station_n), "station"),
            target=self._renamed(rows.target, place, "point"),
        )

    def _renamed(self, ids: pd.Series, place: Integers, what: str) -> pd.Series:
        if not np.any(later := place != 0):
            return ids
        names, new = distinct_names(ids[later], place[later], taken=True)
        self.doubt(
            f"a {what} id is used again for a place more than {_ANOTHER_POINT} m away, which is taken as another "
            f"point: {listing(names[new] + ' (line ' + self.rows.line[later][new].astype(str) + ')')}. "
            "If it is the same point, a reading or a set-up is wrong.",
            Cause.CONFLICT,
        )
        return ids.where(~later, names)


def _with_carried_rounds(observations: Observations, log: Log) -> Observations:
    """A field book may name each round once, in its first row."""
    codes = observations.round.codes
    if not len(observations.round.categories) or np.all(codes >= 0):
        return observations
    above = pd.Series(codes).where(codes >= 0).groupby(observations.setups()).ffill().fillna(-1).to_numpy(int)
    if np.any((above != codes) & observations.kinds.oriented[observations.kind]):
        log.note("Where `round` is blank, that of the row above in the same set-up is taken.")
    return replace(observations, round=labels(above, observations.round.categories))


def distinct_names(ids: pd.Series, place: Integers, *, taken: pd.Series | bool) -> tuple[pd.Series, pd.Series]:
    """A name for each place of an id: `7`, `7#2` and so on, or from `7#2` on where the id is `taken` already.

    Also marks the row at which each new name first stands.
    """
    first = ~pd.DataFrame({"id": ids, "place": place}).duplicated()
    number = first.groupby(ids).cumsum().groupby([ids, place]).transform("first") + taken
    names = ids.astype(object).where(number == 1, ids.astype(str) + "#" + number.astype(str))
    return names, first & (number > 1)


def _places(group: Integers, positions: pd.Series, *, signed: pd.Series | bool = True) -> Integers:
    """Number the distinct positions (complex) within each group from 0. A row with none goes with the one before it."""
    place, at, sure = np.full(len(group), np.nan), positions.to_numpy(), np.broadcast_to(signed, len(group))
    rows, number = np.flatnonzero(~np.isnan(at)), 0
    while len(rows):
        _, first, own = np.unique(group[rows], return_index=True, return_inverse=True)
        leader = rows[first][own]
        near = np.abs(at[rows] - at[leader]) < _ANOTHER_POINT
        near |= ~(sure[rows] & sure[leader]) & (np.abs(at[rows] + at[leader]) < _ANOTHER_POINT)
        place[rows[near]] = number
        rows, number = rows[~near], number + 1
    return np.asarray(pd.Series(place).groupby(group).ffill().fillna(0), dtype=int)
