"""Settings of the instrument that would spoil the result: its vertical angles, and corrections applied twice."""

import numpy as np
import pandas as pd

from adjust.exceptions import InputError, listing
from adjust.formats.source import InputFile
from adjust.network.input.field_book import FieldBook
from adjust.network.model.settings import Instrument


def check_zeniths(book: FieldBook) -> None:
    """An instrument can show vertical angles from the horizon, and the word does not say so."""
    pointings, zenith = book.rows, book.rows.zenith
    sine = np.abs(np.sin(zenith))
    misfit = [np.abs(pointings.slope * part - pointings.distance) for part in (sine, np.abs(np.cos(zenith)))]
    if (wrong := (zenith < 0) | (misfit[0] > 0.1 + 2e-3 * pointings.slope) & (misfit[1] < 0.01)).any():
        cause = "word 22 is counted from the horizon. Export the file with zenith angles"
        raise InputError(cause, book.file, int(pointings.line[wrong].iloc[0]))
    if (sine < 0.5).sum() > zenith.count() / 2:
        book.doubt(
            "most sights are steeper than 60°. Word 22 is read as a zenith angle; if it is counted "
            "from the horizon, the result is wrong."
        )


def check_corrections(table: pd.DataFrame, source: InputFile) -> None:
    """A recorded distance already holds the prism constant and the ppm that words 51, 58 and 59 state."""
    content, settings = source.content, source.settings
    both = table.constants.astype(str).str.extract(r"^([+-][0-9]{1,12})([+-][0-9]{1,12})$").astype(float)
    stated = {"ppm": table.ppm.fillna(both[0]), "mm": (1000 * table.prism).fillna(both[1])}
    applied = {unit: listing(f"{value:g}" for value in np.unique(stated[unit].dropna())) for unit in stated}
    named = {"mm": "prism constant", "ppm": "scale"}
    if held := " and ".join(f"{what} ({applied[unit]} {unit})" for unit, what in named.items() if applied[unit]):
        content.log.note(f"{source.name}: distances already hold the {held}; not applied again.")
    name = settings.default_instrument
    instrument = settings.instruments.get(name, Instrument())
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
