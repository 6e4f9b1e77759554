"""Pillars on a line, and their certified distances with the sources of their errors."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adjust.arrays import Floats
from adjust.core.uncertain_values import UncertainValues
from adjust.network.input.point_table import lengths, sigmas
from adjust.network.model.columns import OBSERVATIONS, POINTS
from adjust.network.model.settings import Settings
from adjust.tables.headers import Layout
from adjust.tables.table import Table

PILLAR = "pillar "

PILLARS = Layout("pillars", ("id", "h", "offset"), ("id",), POINTS.aliases)
LINES = Layout("baseline", ("from", "to", "distance", "uncertainty"), ("from", "to"), OBSERVATIONS.aliases)


@dataclass(frozen=True)
class Pillars:
    """By id: the height of each pillar's top, and its offset from the line."""

    height: dict[str, float] = field(default_factory=dict)
    offset: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Baseline:
    """The quantities of `positions` are the pillars' ids. A table's own lines are kept, for the simplified test."""

    positions: UncertainValues
    pillars: Pillars
    reference_height: float | None
    traceability: list[dict[str, Any]]
    lines: dict[frozenset[str], float] = field(default_factory=dict)

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Baseline":
        errors, pillars = UncertainValues.from_plain(document["errors"]), document["pillars"]
        chosen = np.eye(len(errors.values))[[errors.quantities.index(PILLAR + pillar["id"]) for pillar in pillars]]
        known = (
            {pillar["id"]: pillar[key] for pillar in pillars if pillar[key] is not None} for key in ("h", "offset")
        )
        positions = errors.combined(chosen, [pillar["id"] for pillar in pillars])
        return cls(positions, Pillars(*known), document["reference_height"], document["traceability"])


def read_pillars(table: Table, settings: Settings) -> Pillars:
    if not table.adopt(PILLARS, settings.columns) or not table.require(["id"]):
        return Pillars()
    ids = table.texts("id")
    table.flag(ids.codes < 0, "a pillar needs an id", "id")
    table.flag(np.asarray(ids.duplicated()) & (ids.codes >= 0), lambda row: f"pillar '{ids[row]}' is given twice", "id")
    columns = []
    for name in ("h", "offset"):
        table.flag(~table.filled(name) & (name in table), "the cell is empty", name)
        columns.append(dict(zip(ids, lengths(table, name, settings).tolist(), strict=True)) if name in table else {})
    return Pillars(*columns)


def read_baseline(table: Table, settings: Any, *, with_errors: bool) -> Baseline | None:
    """A baseline from a table of `from`, `to`, `distance` and expanded `uncertainty`, under a job's settings."""
    columns, before = list(LINES.columns), len(table.log.found)
    if not table.adopt(LINES, settings.columns) or not table.require(columns[: 3 + with_errors]):
        return None
    starts, ends, distance = list(table.texts("from")), list(table.texts("to")), lengths(table, "distance", settings)
    for name in columns[: 3 + with_errors]:
        table.flag(~table.filled(name), "the cell is empty", name)
    table.flag(distance <= 0, "a distance must be positive", "distance")
    pairs = [frozenset(pair) for pair in zip(starts, ends, strict=True)]
    again = np.array([len(pair) < 2 or pair in pairs[:row] for row, pair in enumerate(pairs)], dtype=bool)
    table.flag(again, "each line must join two pillars, and be given once")
    if not len(table):
        table.refuse("there are no distances below the header")
    name = f"baseline {settings.baseline.id or ''}".strip()
    loadings, words = _errors(table, distance, settings) if with_errors else (np.zeros((len(table), 0)), [])
    if len(table.log.found) > before:
        return None

    # Each row runs forward along the line. Positions come from the first pillar's rows, and then the shortest.
    first = starts[int(np.argmax(distance))]
    paths = {first: np.zeros(len(table))}
    for _ in pairs:
        for row in np.lexsort((distance, np.array(starts) != first)).tolist():
            start, end = starts[row], ends[row]
            if (start in paths) != (end in paths):
                known, new, sign = (start, end, 1) if start in paths else (end, start, -1)
                paths[new] = paths[known] + sign * np.eye(len(table))[row]
    functions = np.array(list(paths.values()))
    if with_errors:
        gaps = [
            (paths[end] - paths[start]) @ distance if start in paths else np.inf
            for start, end in zip(starts, ends, strict=True)
        ]
        limit = 1e-3 + 3 * np.linalg.norm(loadings, axis=1)
        table.flag(
            np.abs(np.array(gaps) - distance) > limit,
            "this line does not follow from the others. List each line in the same direction along the baseline",
        )
        if len(table) >= len(paths):
            table.log.note(
                f"Of {table.file}, {len(paths) - 1} lines are used, from pillar {first} on; the rest follow."
            )
    # The numbers identify the baseline, and not the file's name or the order of its rows.
    rows = [f"{sorted(pair)} {value!r}" for pair, value in zip(pairs, distance.round(7).tolist(), strict=True)]
    identity = hashlib.sha256(repr([name, sorted(rows)]).encode()).hexdigest()[:32]
    identities = [f"baseline {identity}/{part}" for part in ("common", *(sorted(pair) for pair in pairs))][: len(words)]
    positions = UncertainValues(
        tuple(paths),
        functions @ distance,
        functions @ loadings,
        tuple(identities),
        tuple(f"{name}.{word}" for word in words),
    )
    link = {"procedure": "table", "title": settings.baseline.id, "serial": None, "date": None, "identity": identity}
    return Baseline(positions, Pillars(), None, [link], dict(zip(pairs, distance.tolist(), strict=True)))


def _errors(table: Table, distance: Floats, settings: Any) -> tuple[Floats, list[str]]:
    """One error that all lines have in common, and one of each line's own."""
    stated = settings.baseline
    if stated.coverage_factor is None:
        settings.refuse(table.log, ("baseline",), "a table needs the coverage_factor of its uncertainties, such as 2")
    if (stated.scale_sigma is None) == (stated.correlation is None):
        cause = "a table needs either its scale_sigma or its correlation, or its scale error would average away"
        settings.refuse(table.log, ("baseline",), cause)
    sigma = sigmas(table, "uncertainty", "length", settings) / (stated.coverage_factor or 1)
    common = sigma * np.sqrt(stated.correlation or 0) if stated.scale_sigma is None else stated.scale_sigma * distance
    # Published uncertainties are rounded.
    table.flag(common > 1.1 * sigma, "the uncertainty is less than scale_sigma alone accounts for", "uncertainty")
    own = np.sqrt(np.maximum(sigma**2 - common**2, 0))
    return np.column_stack([common, np.diag(own)]), [
        "common" if stated.scale_sigma is None else "scale",
        *["distance"] * len(own),
    ]
