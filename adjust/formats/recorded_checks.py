"""What a raw file tells of its own readings: the coordinates computed from them, and the corrections in them."""

import numpy as np
import pandas as pd

from adjust.arrays import wrap
from adjust.exceptions import Cause, counted, listing
from adjust.formats.source import InputFile
from adjust.network.input.field_book import FieldBook
from adjust.network.model.settings import Instrument, Settings

# In metres, and as a part of the sight's length: what rounding to the last digit can explain.
_ROUNDING, _ROUNDING_RATIO = 0.003, 2e-5
# A grid's scale, with the reduction to sea level, is no further from 1.
_GRID = 1.5e-3
_EARTH_RADIUS = 6.37e6


def check_recorded_targets(book: FieldBook, settings: Settings) -> None:
    """Reduce each pointing from its station's recorded coordinates, and compare with the instrument's own result."""
    rows = book.rows[~book.rows.resection & (book.rows.level_length > 0)]
    if rows.e.isna().all() and rows.h.isna().all():
        return
    length = rows.level_length
    allowed = _ROUNDING + _ROUNDING_RATIO * length
    east, north = rows.e - rows.station_e, rows.n - rows.station_n
    recorded = np.hypot(east, north)

    along, ratio = recorded - length, recorded / length - 1
    scale = _weighted_medians(ratio, length, pd.Series(0, rows.index))[0].max()
    scaled = along - scale * length
    if abs(scale) < _GRID and (scaled.abs() > allowed).sum() < (along.abs() > allowed).sum():
        along = scaled
        if not {"crs", "scale_factor"} & set(settings.given):
            say = book.doubt if rows.oriented.any() else book.warn
            say(
                f"the coordinates that the instrument recorded hold a scale of {1e6 * scale:+.0f} ppm against its "
                "distances, as on a map grid. The distances are used as on the ground; for the grid, give its `crs`."
            )

    zero = np.arctan2(east, north) - rows.bearing
    first = zero.groupby(rows.set).transform("first")
    middle, its_length = _weighted_medians(pd.Series(wrap((zero - first).to_numpy()), rows.index), length, rows.set)
    turn = wrap((zero - rows.orientation.fillna(first + middle)).to_numpy())
    # A fitted orientation has the rounding of the sight that gave it.
    slack = (0.001 * length / its_length).where(rows.orientation.isna(), 0.0).fillna(0.0)
    across = (2 * np.sqrt(length * recorded) * np.abs(np.sin(turn / 2))).fillna(0.0)
    in_plan = np.hypot(along, across)

    # An instrument may apply no curvature and refraction, or anything up to the whole curvature.
    rise = (length / np.tan(np.arccos(np.cos(rows.zenith.where(rows.zenith > 0)))) + rows.hi - rows.ht).fillna(
        rows.rise
    )
    above = rows.h - rows.station_h - rise
    in_height = (above - above.clip(0.0, length**2 / (2 * _EARTH_RADIUS))).abs()

    if (off := (in_plan > allowed + slack) | (in_height > allowed)).any():
        lines, miss = rows.line[off], np.fmax(in_plan, in_height)[off]
        where = f"line {listing(lines)}" if len(lines) <= 8 else f"lines {lines.min()} to {lines.max()}"
        book.doubt(
            f"for {counted(len(lines), 'pointing')} ({where}) the coordinates that the instrument recorded are up to "
            f"{miss.max():,.3f} m from what the readings give, most for {rows.target[miss.idxmax()]}. The readings "
            "are used; check for a change of station, height or offset that was not recorded.",
            Cause.CONFLICT,
        )


def _weighted_medians(values: pd.Series, weights: pd.Series, groups: pd.Series) -> tuple[pd.Series, pd.Series]:
    """For each row, the median of its group and the weight of the row that gave it."""
    table = pd.DataFrame({"value": values, "weight": weights, "group": groups}).dropna().sort_values("value")
    by_group = table.groupby("group").weight
    middle = table[by_group.cumsum() >= by_group.transform("sum") / 2].groupby("group").first()
    return groups.map(middle.value).astype(float), groups.map(middle.weight).astype(float)


def check_applied_corrections(rows: pd.DataFrame, source: InputFile) -> None:
    """The distances in `rows` hold their `prism` constant and `ppm`, which the user's settings must not repeat."""
    log, settings = source.content.log, source.settings
    if not len(rows):
        return
    stated = {"mm": (1000 * rows.prism.astype(float)).round(2), "ppm": rows.ppm.astype(float).round(1)}
    applied = {unit: listing(f"{value:g}" for value in np.unique(stated[unit].dropna() + 0.0)) for unit in stated}
    named = {"mm": "prism constant", "ppm": "scale correction"}
    if held := " and ".join(f"{what} ({applied[unit]} {unit})" for unit, what in named.items() if applied[unit]):
        log.note(f"{source.name}: each distance holds the {held} once.")
    name = settings.default_instrument
    instrument = settings.instruments.get(name, Instrument())
    for key, size, unit in (
        ("additive_correction", 1e3 * instrument.additive_correction, "mm"),
        ("scale_correction", 1e6 * instrument.scale_correction, "ppm"),
    ):
        # A file may round them to whole numbers.
        twice = (stated[unit] != 0) & (np.abs(stated[unit] - size) <= 0.5 + 1e-9)
        if size and twice.any():
            log.refuse(
                f"the distances already hold a {named[unit]} of {stated[unit][twice].iloc[0]:g} {unit}, so the {key} "
                f"of {size:g} {unit} for the instrument '{name}' would apply it twice. Remove that",
                source.name,
                int(rows.line[twice].iloc[0]),
            )
        elif size:
            log.warn(
                f"{source.name}: the {key} of {size:g} {unit} comes on top of the {named[unit]} that the distances "
                f"hold ({applied[unit] + ' ' + unit if applied[unit] else 'not recorded'}). "
                "It must be only what remains."
            )
    if settings.atmosphere == "apply":
        cause = f"the distances already hold the atmospheric correction ({applied['ppm'] or 'unrecorded'} ppm)"
        files = settings.given.get("observations")
        if isinstance(files, list) and len(files) > 1:
            log.warn(f'{source.name}: {cause}, so atmosphere = "apply" leaves them as they are.')
        else:
            log.refuse(f'{cause}, so atmosphere = "apply" would apply it twice. Remove that', source.name)
