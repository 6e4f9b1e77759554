"""Each pointing with its set-up, its station and the heights in force."""

import numpy as np
import pandas as pd

from adjust.exceptions import Cause, InputError, counted, listing
from adjust.formats.gsi.codes import instrument_heights, station_codes
from adjust.formats.gsi.words import Blocks
from adjust.formats.source import InputFile
from adjust.network.input.field_book import STATION, TARGET, FieldBook, carry_forward

_TERMS = {"hi": "word 88 or 43", "ht": "word 87", "distance": "word 32", "rise": "word 33"}
_TERMS["derived"] = "words 32, 33, 81 to 83"


def read_field_book(blocks: Blocks, source: InputFile) -> tuple[FieldBook, pd.DataFrame]:
    """The pointings, which also have their `station_line`, and the blocks that hold a point's coordinates alone."""
    table, name, content = _classified(blocks.table), source.name, source.content
    if not table.pointing.any():
        raise InputError("there are no observations: no block has an angle or a distance (words 21, 22, 31, 32)", name)
    records = table[~table.pointing & ~table.record & table.id.notna() & table[TARGET].notna().any(axis=1)]
    codes = station_codes(table, source)
    coded = table.code.isin(codes) & table.info_1.notna() & ~table.pointing & ~table.record
    coded_heights = instrument_heights(table[coded], blocks, source)
    table["station"] = table.station_id.where(table.station_id.notna(), table.id).where(table.record)
    table["station"] = table.station.where(~coded, table.info_1).astype(object)
    moved = _moves_within_pointings(table, source)
    hi = _instrument_heights(table, coded_heights, source)
    table = carry_forward(table.assign(new_setup=table.record | coded | moved, hi=hi))
    _doubt_station_records(table, source)
    setups = _setups(table[table.new_setup], table.setup[table.pointing])

    pointings = table[table.pointing].drop(columns=["station", *STATION, "computed"])
    if (lost := pointings.setup == 0).all():
        raise InputError(
            f"there are no observations: its {counted(len(pointings), 'pointing')} have no station. Before them, "
            "put a block with the station and the instrument height, such as 110000+0000STN1 88..10+00001500",
            name,
            int(pointings.line.iloc[0]),
        )
    if lost.any():
        content.log.doubt(
            f"{name}: left out {counted(lost.sum(), 'pointing')} with no station, before the first set-up "
            f"(lines {pointings.line[lost].min()} to {pointings.line[lost].max()}).",
            Cause.NOT_READ,
        )
    pointings = pointings[~lost]
    if (nameless := pointings.id.isna()).any():
        if nameless.all():
            raise InputError("this pointing has no point id (word 11)", name, int(pointings.line.iloc[0]))
        content.log.doubt(
            f"{name}: left out {counted(nameless.sum(), 'pointing')} with no point id in word 11 "
            f"(line {listing(pointings.line[nameless])}).",
            Cause.NOT_READ,
        )
    pointings = pointings[~nameless]
    pointings = _with_resections(pointings, setups, records, table, source).join(
        setups[["station", "station_line", *STATION]], on="setup"
    )
    if (own := pointings.id == pointings.station).any():
        content.log.doubt(
            f"{name}: left out {counted(own.sum(), 'pointing')} with the id of its own station "
            f"(line {listing(pointings.line[own])}).",
            Cause.NOT_READ,
        )
    if own.all():
        raise InputError("there are no observations: every pointing has the id of its own station", name)
    pointings = pointings[~own]

    ways = [f"code blocks {listing(codes)} (station in word 42)"] if codes else []
    if (table.record | moved).any():
        ways.append("station records (words 84 to 88)")
    content.log.note(
        f"{name}: {counted(len(pointings), 'pointing')} in {counted(pointings.setup.nunique(), 'set-up')}, "
        f"recognised by {' and '.join(ways)}."
    )
    if (other := table.code.notna() & ~coded).any():
        content.log.doubt(
            f"{name}: ignored {counted(other.sum(), 'code block')} (code {listing(table.code[other].unique())}; "
            f"first in line {table.line[other].iloc[0]}). A set-up, height or offset in them is not applied.",
            Cause.NOT_READ,
        )
    return FieldBook(name, pointings.rename(columns={"id": "target"}), content.log, _TERMS).with_heights(), records


def _classified(table: pd.DataFrame) -> pd.DataFrame:
    """An instrument writes zero for what it did not measure."""
    # A point that was keyed in fills the recording mask with zeros, and so does a pointing with no distance.
    unsighted = (table.zenith == 0) & (table.direction == 0) & ~(table.slope > 0) & ~(table.distance > 0)
    unplaced = (table.e == 0) & (table.n == 0) & (table.zenith > 0) & ~(table.slope > 0) & ~(table.distance > 0)
    table = table.assign(
        **{key: table[key].where(table[key] != 0) for key in ("slope", "distance", "zenith")},
        **{key: table[key].mask(unplaced) for key in TARGET},
        direction=table.direction.mask(unsighted),
        hi=table.hi.mask(unsighted & table.e.notna() & table.station_e.isna()),
    )
    sighted = table[["zenith", "slope", "distance"]].notna().any(axis=1)
    placed = table[STATION].notna().any(axis=1)
    named = table.id.notna() | table.station_id.notna()
    # A station record may hold the direction to which the circle was set.
    record = ~sighted & (placed | named & table.direction.isna() & (table.hi.notna() | table.station_id.notna()))
    guessed = record & ~placed & table.station_id.isna() & table.e.notna()
    for own, other in zip(STATION, TARGET, strict=True):
        table[own] = table[own].fillna(table[other].where(record & ~placed))
    return table.assign(record=record, guessed=guessed, pointing=~record & (sighted | table.direction.notna()))


def _moves_within_pointings(table: pd.DataFrame, source: InputFile) -> pd.Series:
    """Where pointings themselves hold the station (words 16, 84, 85), a change in it starts a set-up.

    Fills in `station` for these, and for station records that have no id.
    """
    place = table[STATION[:2]].dropna()
    names = table.station.where(table.station.notna(), table.station_id).dropna()
    changed = (place != place.shift()).any(axis=1).reindex(table.index, fill_value=False)
    renamed = (names != names.shift()).reindex(table.index, fill_value=False)
    # The first pointing after a code block only adds the coordinates of that block's station.
    before = table.loc[table.pointing | table.station.notna(), ["station", "station_e"]].shift().reindex(table.index)
    adds = table.pointing & before.station.notna() & before.station_e.isna()
    table.loc[adds & changed, "station"] = before.station[adds & changed]
    moved = table.pointing & (changed | renamed)
    table.loc[moved & renamed, "station"] = table.station_id[moved & renamed]
    if (nameless := (moved | table.record) & table.station.isna()).any():
        known = {(e, n): point for e, n, point in table[["e", "n", "id"]].dropna().to_numpy()[::-1]}
        known |= {(e, n): point for e, n, point in table[[*STATION[:2], "station"]].dropna().to_numpy()}
        table.loc[nameless, "station"] = [
            known.setdefault((e, n), f"station@{line:.0f}")
            for e, n, line in table.loc[nameless, [*STATION[:2], "line"]].to_numpy().tolist()
        ]
        source.content.log.note(
            f"{source.name}: stations that have coordinates but no id are named after the point with those "
            f"coordinates, or else after their line: {listing(table.station[nameless].unique())}."
        )
    return moved


def _instrument_heights(table: pd.DataFrame, coded: pd.Series, source: InputFile) -> pd.Series:
    """Who types the height into a code block often leaves the instrument's own, word 88, at 0 or at an old value."""
    typed = coded.reindex(table.index)
    # By station, as words 84 to 86 in a pointing open another set-up there.
    station = table.station.ffill()
    expected = typed.groupby(((station != station.shift()) | table.record).cumsum()).ffill()
    differs = table.pointing & (np.abs(table.hi - expected) > 0.002)
    unset = table.hi[table.pointing].nunique() == 1 and expected[table.pointing].nunique() > 1
    stale = differs & ((table.hi == 0) | unset)
    unused = differs & (expected == 0) & ~stale
    for rows, taken in (
        (stale, "43 is taken, as 88 seems not to have been set"),
        (differs & ~stale & ~unused, "88 is taken"),
    ):
        if rows.any():
            row = rows.idxmax()
            source.content.log.doubt(
                f"{source.name}: for {counted(rows.sum(), 'pointing')} the instrument height in word 88 differs from "
                f"the code block's word 43 ({table.hi[row]:.3f} and {expected[row]:.3f} m in line {table.line[row]}). "
                f"Word {taken}.",
                Cause.CONFLICT,
            )
    return table.hi.mask(stale, expected).fillna(typed)


def _doubt_station_records(table: pd.DataFrame, source: InputFile) -> None:
    """A recording mask with word 88 makes a point's coordinates look like a station record."""
    doubtful = table.guessed & table.setup.isin(table.setup[table.pointing])
    if doubtful.any() and (table.guessed[table.record].mean() < 1 or table.code.notna().any()):
        source.content.log.doubt(
            f"{source.name}: the block in line {listing(table.line[doubtful])} has a point's coordinates (words 81 to "
            "83) and an instrument height, and is taken as a new station. If it is only a point, remove its word 88."
        )


def _setups(openings: pd.DataFrame, observed: pd.Series) -> pd.DataFrame:
    """Blocks for one station that have no pointing between them complete each other."""
    setups = openings.assign(station_line=openings.line).set_index("setup")
    continues = (setups.station == setups.station.shift()) & ~(setups.index - 1).isin(observed)
    run = setups.groupby((~continues).cumsum())
    return setups.assign(**run[STATION].ffill(), computed=run.computed.transform("any"), run=run.ngroup())


def _with_resections(
    pointings: pd.DataFrame, setups: pd.DataFrame, records: pd.DataFrame, table: pd.DataFrame, source: InputFile
) -> pd.DataFrame:
    """A free station's record is written after the sights that gave it, so these seem to be of the set-up before.

    They are known by having no coordinates where other pointings have, or by their distances to known points.
    """
    last = setups.index.to_series().groupby(setups.run).transform("max")
    ahead = last.reindex(pointings.setup + 1).set_axis(pointings.index)
    here, there = (setups.reindex(number).set_axis(pointings.index) for number in (pointings.setup, ahead))
    known = records.groupby("id")[["e", "n"]].last().reindex(pointings.id).set_axis(pointings.index)
    misfit = [
        np.abs(np.hypot(known.e - end.station_e, known.n - end.station_n) - pointings.level_length)
        for end in (here, there)
    ]
    bare = pointings.e.isna() & pointings.level_length.notna() & (pointings.e.notna().mean() > 0.5)
    before_free = there.computed.eq(True)
    likely = before_free & ((bare & ~(misfit[1] > 0.5)) | (misfit[1] < 0.1) & (misfit[0] > 0.5))
    resection = likely[::-1].groupby(pointings.setup).cummin()[::-1].astype(bool)
    if resection.any():
        source.content.log.note(
            f"{source.name}: the pointings in lines {listing(pointings.line[resection])} are taken as the resection "
            "of the free station that is recorded after them."
        )
    if (doubtful := before_free & ~resection.groupby(pointings.setup).transform("any")).any():
        lines = listing(there.line[doubtful].astype(int).unique())
        source.content.log.doubt(
            f"{source.name}: the instrument computed the station in line {lines}. "
            "If the sights for that stand before it, they are wrongly taken as from the station before; move them."
        )
    stated = (
        table.hi.where(table.hi_from == table.setup)
        .groupby(table.setup)
        .first()
        .reindex(ahead)
        .set_axis(pointings.index)
    )
    return pointings.assign(
        resection=resection,
        setup=pointings.setup.where(~resection, ahead).astype(int),
        hi=pointings.hi.where(~resection | stated.isna(), stated),
    )
