"""Pointings as observations, each measured quantity once."""

import numpy as np
import pandas as pd

from adjust.exceptions import InputError, counted, listing
from adjust.formats.source import InputFile
from adjust.network.model.kinds import code
from adjust.network.model.observations import Observations
from adjust.network.model.settings import DEFAULT_INSTRUMENT, Instrument
from adjust.tables.labels import as_labels, labels


def observations_of(pointings: pd.DataFrame, source: InputFile) -> Observations:
    """Words 32 and 33 are computed from 31 and 22, so they serve only where one of those is missing."""
    _check_zeniths(pointings, source)
    instrument = _instrument(source)[1]
    has_zenith = pointings.zenith.notna()
    slope = pointings.slope.where(has_zenith | pointings.distance.isna())
    distance = pointings.distance.where(slope.isna())
    length = distance.fillna(slope)
    rise = pointings.rise.where(~has_zenith & length.notna())
    # Without a sigma they stay directions, so that the message asks for the right key.
    azimuth_sigma = instrument.azimuth_sigma or instrument.direction_sigma or np.nan
    oriented = pointings.oriented & np.isfinite(azimuth_sigma)
    constant, ratio = instrument.distance_sigma or (0.0, 0.0)
    vertical = instrument.zenith_sigma or instrument.direction_sigma or np.nan
    rise_sigma = np.hypot(length * vertical, rise / length * (constant + ratio * length))
    kinds = {
        "direction": (pointings.direction.where(~oriented) % (2 * np.pi), np.nan),
        "azimuth": (pointings.bearing.where(oriented), np.nan if instrument.azimuth_sigma else azimuth_sigma),
        "zenith": (pointings.zenith, np.nan),
        "slope": (slope, np.nan),
        "distance": (distance, np.nan),
        "level": (rise, rise_sigma),
    }
    values = np.column_stack([value for value, _ in kinds.values()])
    sigmas = np.column_stack([np.broadcast_to(sigma, len(values)) for _, sigma in kinds.values()])
    row, column = np.nonzero(~np.isnan(values))
    kind = np.array([code(name) for name in kinds])[column]
    _note_derived_words(pointings, distance, rise, source)
    mounted = kind != code("level")
    face = np.where(has_zenith, 1 + (pointings.zenith > np.pi), 0).astype(np.int8)
    sets, first = np.unique(pointings.set, return_index=True)
    return Observations.build(
        kind,
        source.name,
        line=pointings.line.to_numpy(int)[row],
        face=face[row] * (kind == code("direction")),
        value=values[row, column],
        sigma=sigmas[row, column],
        hi=np.where(mounted, pointings.hi.to_numpy()[row], np.nan),
        ht=np.where(mounted, pointings.ht.to_numpy()[row], np.nan),
        length=np.where(mounted, np.nan, length.to_numpy()[row]),
        station=as_labels(pointings.station.to_numpy(object))[row],
        target=as_labels(pointings.id.to_numpy(object))[row],
        setup=labels(sets.searchsorted(pointings.set)[row], (f"{source.name}:{n}" for n in pointings.line.iloc[first])),
        reason=labels(np.where(pointings.spent, 0, -1)[row], ["resection of a station that is held"]),
    )


def _instrument(source: InputFile) -> tuple[str, Instrument]:
    """The one that serves observations which name none."""
    instruments = source.settings.instruments
    name = next(iter(instruments)) if len(instruments) == 1 else DEFAULT_INSTRUMENT
    return name, instruments.get(name, Instrument())


def _check_zeniths(pointings: pd.DataFrame, source: InputFile) -> None:
    """An instrument can show vertical angles from the horizon, and the word does not say so."""
    zenith = pointings.zenith
    sine = np.abs(np.sin(zenith))
    misfit = [np.abs(pointings.slope * part - pointings.distance) for part in (sine, np.abs(np.cos(zenith)))]
    if (wrong := (zenith < 0) | (misfit[0] > 0.1 + 2e-3 * pointings.slope) & (misfit[1] < 0.01)).any():
        cause = "word 22 is counted from the horizon. Export the file with zenith angles"
        raise InputError(cause, source.name, int(pointings.line[wrong].iloc[0]))
    if (sine < 0.5).sum() > zenith.count() / 2:
        source.content.log.warn(
            f"{source.name}: most sights are steeper than 60°. Word 22 is read as a zenith angle; if it is counted "
            "from the horizon, the result is wrong."
        )


def _note_derived_words(pointings: pd.DataFrame, distance: pd.Series, rise: pd.Series, source: InputFile) -> None:
    notes, name = source.content.log.notes, source.name
    if distance.count() < pointings.distance.count() or rise.count() < pointings.rise.count() or pointings.e.count():
        notes.append(
            f"{name}: what the instrument computed from a pointing (words 32, 33, 81 to 83) is not counted again."
        )
    if distance.count():
        notes.append(
            f"{name}: word 32 gives {counted(distance.count(), 'horizontal distance')}, taken as on the ground."
        )
    if rise.count():
        notes.append(
            f"{name}: word 33 gives {counted(rise.count(), 'height difference')}, taken as from mark to mark, "
            "and weighted as the zenith angle and distance behind it."
        )
    if count := pointings.level_length.fillna(pointings.slope).isna().sum():
        notes.append(f"{name}: {counted(count, 'pointing')} with no distance, or one of zero, used for angles only.")


def check_corrections(table: pd.DataFrame, source: InputFile) -> None:
    """A recorded distance already holds the prism constant and the ppm that words 51, 58 and 59 state."""
    content, settings = source.content, source.settings
    both = table.constants.astype(str).str.extract(r"^([+-][0-9]{1,12})([+-][0-9]{1,12})$").astype(float)
    stated = {"ppm": table.ppm.fillna(both[0]), "mm": (1000 * table.prism).fillna(both[1])}
    applied = {unit: listing(f"{value:g}" for value in np.unique(stated[unit].dropna())) for unit in stated}
    if parts := [
        f"{what} ({applied[u]} {u})" for what, u in (("prism constant", "mm"), ("scale", "ppm")) if applied[u]
    ]:
        content.log.note(f"{source.name}: distances already hold the {' and '.join(parts)}; not applied again.")
    name, instrument = _instrument(source)
    for key, size, unit, what in (
        ("additive_correction", 1e3 * instrument.additive_correction, "mm", "prism constant"),
        ("scale_correction", 1e6 * instrument.scale_correction, "ppm", "scale correction"),
    ):
        # Word 51 is rounded to whole numbers.
        twice = (stated[unit] != 0) & (np.abs(stated[unit] - size) <= 0.5 + 1e-9)
        if size and twice.any():
            content.log.refuse(
                f"the distances already hold a {what} of {stated[unit][twice].iloc[0]:g} {unit}, so the {key} of "
                f"{size:g} {unit} for the instrument '{name}' would apply it twice. Remove that",
                source.name,
                int(table.line[twice].iloc[0]),
            )
        elif size:
            content.log.warn(
                f"{source.name}: the {key} of {size:g} {unit} comes on top of the {what} that the instrument has "
                f"applied ({applied[unit] + ' ' + unit if applied[unit] else 'not recorded'}). "
                "It must be only what remains."
            )
    if settings.atmosphere == "apply":
        cause = (
            f"the distances already hold the instrument's atmospheric correction ({applied['ppm'] or 'unrecorded'} ppm)"
        )
        files = settings.given.get("observations")
        if isinstance(files, list) and len(files) > 1:
            content.log.warn(f'{source.name}: {cause}, so atmosphere = "apply" leaves them as they are.')
        else:
            content.log.refuse(f'{cause}, so atmosphere = "apply" would apply it twice. Remove that', source.name)
