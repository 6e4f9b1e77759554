"""Set-ups in code blocks. The format leaves their meaning to the user, so the station's code has to be recognised."""

import numpy as np
import pandas as pd

from adjust.exceptions import Cause, counted, listing
from adjust.formats.gsi.words import Blocks
from adjust.formats.source import InputFile

# LISCAD uses 1, and WildSoft 2.
_CUSTOMARY = ("1", "2", "21", "ST", "STA", "STN", "STAT", "STATION", "SETUP")
_TALLEST = 5.0


def station_codes(table: pd.DataFrame, source: InputFile) -> list[str]:
    """The codes whose word 42 is a station. `table` has the flags `pointing` and `record` (of a station)."""
    blocks = table[table.code.notna() & table.info_1.notna() & ~table.pointing & ~table.record]
    first = table.pointing.idxmax()
    following = table.id.where(table.pointing).dropna().reindex(table.index, method="bfill")[blocks.index]
    by_code = pd.DataFrame(
        {
            "opens": (blocks.index < first) & (not table.record[:first].any()),
            "is_point": blocks.info_1.isin(table.id.dropna()),
            "is_target": blocks.info_1 == following,
            "has_height": _numbers(blocks.info_2).notna(),
        }
    ).groupby(blocks.code)
    share = by_code.mean().assign(blocks=by_code.size())
    share = share[share.is_target <= 0.5]
    opens, is_point, has_height = share.opens > 0, share.is_point >= 0.5, share.has_height >= 0.5
    customary = share.index.str.upper().isin(_CUSTOMARY) if len(share) else np.zeros(0, dtype=bool)
    alone = not table.record.any()
    if (sure := customary & has_height & (opens | is_point & alone)).any():
        return list(share.index[sure])
    for likely in (has_height & (opens | (is_point | customary) & alone), opens & (customary | is_point)):
        if likely.any():
            code = str(share[likely].sort_values(["is_point", "blocks"]).index[-1])
            source.content.log.warn(
                f"{source.name}: code {code} is taken to mark a set-up, with the station in word 42, as in line "
                f"{blocks.line[blocks.code == code].iloc[0]}. GSI does not define codes, so check that."
            )
            return [code]
    return []


def instrument_heights(coded: pd.DataFrame, blocks: Blocks, source: InputFile) -> pd.Series:
    """Word 43 has no unit. With a decimal point it is in metres or feet, and otherwise in thousandths of them."""
    heights = _numbers(coded.info_2) * blocks.length_unit
    if (unreadable := coded.info_2.notna() & heights.isna()).any():
        source.content.log.doubt(
            f"{source.name}: expected the instrument height in word 43, found '{coded.info_2[unreadable].iloc[0]}'. "
            f"It is left out (line {listing(coded.line[unreadable])}).",
            Cause.NOT_READ,
        )
    whole = coded.info_2.astype(str).str.lstrip("-").str.isdigit()
    digit = blocks.last_digit if heights[whole].abs().median() / 1000 > _TALLEST else 1e-3
    heights = heights.where(~whole, heights * digit)
    if heights.notna().any():
        row = heights.idxmax()
        source.content.log.note(
            f"{source.name}: word 43 is the instrument height, and states no unit: {coded.info_2[row]} in line "
            f"{coded.line[row]} is taken as {heights[row]:.4f} m."
        )
    if (odd := (heights.abs() > _TALLEST) | (heights > 0) & (heights < 0.18) & whole).any():
        source.content.log.doubt(
            f"{source.name}: check the unit of word 43. It gives {counted(odd.sum(), 'unusual instrument height')}, "
            f"such as {heights[odd].iloc[0]:.3f} m (line {listing(coded.line[odd])})."
        )
    return heights


def _numbers(texts: pd.Series) -> pd.Series:
    plain = texts.astype(str).str.replace(",", ".")
    return plain.where(plain.str.fullmatch(r"-?0*(?:[0-9]{1,9}\.?[0-9]*|\.[0-9]+)")).astype(float)
