"""Settings of the instrument: how it counts vertical angles, and the corrections that it has applied."""

import numpy as np
import pandas as pd

from adjust.exceptions import InputError
from adjust.network.input.field_book import FieldBook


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


def with_corrections(table: pd.DataFrame) -> pd.DataFrame:
    """Each block with the `prism` constant and the `ppm` that its distance holds, from words 51, 58 and 59."""
    both = table.constants.astype(str).str.extract(r"^([+-][0-9]{1,12})([+-][0-9]{1,12})$").astype(float)
    return table.assign(ppm=table.ppm.fillna(both[0]).ffill(), prism=table.prism.fillna(both[1] / 1000).ffill())
