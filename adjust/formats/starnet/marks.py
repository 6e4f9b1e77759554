"""Azimuth marks: distant objects with a known bearing and no coordinates, which only orient one station."""

from collections import defaultdict

import numpy as np

from adjust.arrays import any_column
from adjust.exceptions import listing
from adjust.formats.starnet.job import ANGLE, AZIMUTH, DIRECTION, DISTANCE, ZENITH, StarnetJob
from adjust.network.input.content import Content

# In metres: so far that a target's centring hardly turns the line.
_RANGE = 1000.0
_ENDS = ("station", "target", "back")


def place_azimuth_marks(job: StarnetJob, content: Content) -> None:
    """A mark is loose along its ray, and would be left out with the orientation that it gives.

    So a point on that ray stands in for it, under a name that cannot pass for the mark's.
    """
    if not (marks := _marks(job, content)):
        return
    for end in _ENDS:
        for row, name in enumerate(job.column(end)):
            if name in marks:
                job.fill(range(row, row + 1), end, f"{name}#ray")
    files, lines, place = job.column("file"), job.column("line"), (job.file, job.line)
    for name, (station, row) in marks.items():
        job.file, job.line = files[row], lines[row]
        job.add(DISTANCE, _RANGE, 0.0, (station, f"{name}#ray", None), 0)
    job.file, job.line = place
    content.log.warn(
        f"An azimuth mark, seen from one station with a bearing and no distance, only orients that station. A point "
        f"held {_RANGE:,.0f} m along its ray stands in for it, and is not its position: "
        f"{listing(f'{name}#ray' for name in marks)}."
    )


def _marks(job: StarnetJob, content: Content) -> dict[str, tuple[str, int]]:
    """Each with its station, and the row of its bearing."""
    kinds, free = job.column("kind"), job.column("free")
    stations, targets, backs = map(job.column, _ENDS)
    bearings: dict[str, tuple[str, int]] = {}
    for row, kind in enumerate(kinds):
        if kind == AZIMUTH and not free[row]:
            bearings |= {targets[row]: (stations[row], row), stations[row]: (targets[row], row)}
    if not bearings:
        return {}
    placed = {name for part in content.points for name in part.id[any_column((part.fixed | (part.sigma > 0))[:, :2])]}
    for part in content.observations:
        placed.update(np.concatenate([end.categories for end in (part.station, part.target, part.back)]))
    seen_from: dict[str, set[str]] = defaultdict(set)
    turned = set()
    for kind, unused, station, target, back in zip(kinds, free, stations, targets, backs, strict=True):
        if unused:
            continue
        if kind == AZIMUTH:
            seen_from[station].add(target)
        else:
            placed.add(station)
        for name in bearings.keys() & (target, back):
            seen_from[name].add(station)
            if kind in (ANGLE, DIRECTION):
                turned.add(name)
            elif kind not in (AZIMUTH, ZENITH):
                placed.add(name)
    loose = turned - placed
    return {name: bearing for name, bearing in bearings.items() if name in loose and len(seen_from[name]) == 1}
