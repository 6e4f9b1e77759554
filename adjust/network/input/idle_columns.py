"""Columns that are understood and filled, but that none of a table's readings has a use for."""

from collections.abc import Callable

import numpy as np

from adjust.exceptions import Cause, listing
from adjust.network.model.columns import WEATHER, kind_columns
from adjust.network.model.kinds import KindModel
from adjust.network.model.observations import Observations
from adjust.network.model.settings import Settings
from adjust.tables.table import Table


def _has_heights(kind: KindModel) -> bool:
    return kind.mounted and 2 in kind.axes


# By column: the kinds that it serves, in words and as a test.
_SERVES: dict[str, tuple[str, Callable[[KindModel], bool]]] = {
    **dict.fromkeys(("hi", "ht"), ("slope distances, vertical angles and vectors", _has_heights)),
    **dict.fromkeys(WEATHER, ("distances", lambda kind: kind.electronic)),
    "back": ("angles", lambda kind: "back" in kind.ends),
    "length": ("levelling", lambda kind: kind.name == "level"),
    "face": ("angles and distances", lambda kind: kind.mounted),
}


def report_idle_columns(table: Table, observations: Observations, settings: Settings) -> None:
    """Only of a file, since the copies that a network gives out state every column."""
    if not table.from_file or not len(observations):
        return
    kinds = settings.kinds.among(observations.kind)
    idle = {column: words for column, (words, serves) in _SERVES.items() if not any(map(serves, kinds))}
    for column, kind in kind_columns(settings.kinds).items():
        if kind not in kinds:
            idle[f"sigma_{column}"] = f"the kind {kind.name}"
    for column in ("hi", "ht"):
        if not np.any(np.abs(getattr(observations, column)) > 0):
            idle.pop(column, None)
    headers = [header for header in table.headers if header.name in idle and table.filled(str(header.name)).any()]
    if not headers:
        return
    names = listing(f"{header.written} (only for {idle[str(header.name)]})" for header in headers)
    text = f"Columns of {table.file} that have no effect on its readings: {names}."
    table.log.unread.append(text)
    if {"hi", "ht"} & {header.name for header in headers} and any(kind.name == "level" for kind in kinds):
        advice = "A height difference is taken as from mark to mark, so it must include the heights already."
        table.log.doubt(f"{text} {advice}", Cause.NOT_READ, f"heights in {table.file}")
    else:
        table.log.warn(text)
