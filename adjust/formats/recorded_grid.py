"""An instrument that was set up on a map grid: its circle reads grid bearings, and its distances may hold the scale."""

import numpy as np
import pandas as pd

from adjust.exceptions import Cause, SolveError
from adjust.network.input.field_book import FieldBook
from adjust.network.model.projection import Projection
from adjust.network.model.settings import Instrument, Settings

# In metres: what rounding to the last digit can explain.
_ROUNDING = 0.003
# A smaller scale cannot be told from the correction for the atmosphere.
_LEAST_SCALE = 30e-6


def on_the_grid(book: FieldBook, settings: Settings) -> FieldBook:
    """Doubt a scale that would be applied twice, and turn the readings of an oriented circle to true north."""
    rows = book.rows
    if settings.scale_factor:
        _check_scale(book, pd.Series(settings.scale_factor - 1, rows.index), settings)
    rows = rows[rows.station_e.notna() & rows.station_n.notna()]
    if not settings.crs or not len(rows):
        return book
    bearing, length = rows.bearing.fillna(0.0).to_numpy(), rows.level_length.fillna(100.0).clip(lower=1.0).to_numpy()
    station = rows[["station_e", "station_n"]].to_numpy(float)
    try:
        projection = Projection(settings.crs)
        start, horizon = projection.horizons(station)
        end = projection.horizons(station + length[:, None] * np.column_stack([np.sin(bearing), np.cos(bearing)]))[0]
    except (ValueError, SolveError):
        # The model reports a crs that cannot serve.
        return book
    east, north, _ = np.einsum("pij,pj->ip", horizon, end - start)
    scale = length / np.hypot(east, north) / (1 + rows.station_h.fillna(0.0) / projection.semi_major) - 1
    _check_scale(book, scale.reindex(book.rows.index), settings)
    if settings.azimuths is not None or not rows.oriented.any():
        return book
    book.note(
        "the circle was oriented on grid coordinates, so its readings are grid bearings. They are turned to true "
        'north, and listed as azimuths. Set azimuths = "true" if it was oriented to true north.'
    )
    azimuth = pd.Series(np.arctan2(east, north) % (2 * np.pi), rows.index)[rows.oriented & rows.bearing.notna()]
    return book.assign(bearing=azimuth.reindex(book.rows.index).fillna(book.rows.bearing))


def _check_scale(book: FieldBook, scale: pd.Series, settings: Settings) -> None:
    """`scale` is what the reduction from ground to grid adds to each metre."""
    rows = book.rows
    length = rows.level_length
    own = settings.instruments.get(settings.default_instrument, Instrument()).scale_correction
    held = 1e-6 * rows.get("ppm", pd.Series(np.nan, rows.index)).astype(float) + own
    twice = ((held - scale).abs() < scale.abs() / 2) & (scale.abs() > _LEAST_SCALE) & (length > 0)
    recorded = np.hypot(rows.e - rows.station_e, rows.n - rows.station_n)
    unscaled = ((recorded - length).abs() < _ROUNDING) & ((recorded - length * (1 + scale + own)).abs() > _ROUNDING)
    if not (twice.any() or unscaled.any()):
        return
    row = (scale * length).abs()[twice if twice.any() else unscaled].idxmax()
    effect = f"{1e6 * scale[row]:+.0f} ppm, or {abs(scale[row] * length[row]):.3f} m in line {rows.line[row]}"
    advice = f'set scale_correction = "{-1e6 * scale[row]:+.0f} ppm" to take it out'
    if twice.any():
        book.doubt(
            f"the distances hold a scale of {1e6 * held[row]:+.0f} ppm, which is about the grid's ({effect}). If the "
            f"instrument applied the grid's scale, it is applied twice: {advice}.",
            Cause.CONFLICT,
        )
        return
    text = (
        f"the coordinates that the instrument recorded follow from its distances without the grid's scale ({effect}). "
        "The distances are taken as on the ground, and are reduced to the grid."
    )
    if np.isnan(held[row]):
        book.doubt(f"{text} If they hold that scale already, {advice}.", Cause.CONFLICT)
    else:
        book.warn(text)
