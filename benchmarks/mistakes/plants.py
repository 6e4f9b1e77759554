"""Every mistake that a job can have, as dense columns, and one of them planted."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from adjust.arrays import Floats
from benchmarks.mistakes.jobs import KINDS, Job

SORTS = (
    *("reading", "pointing", "wrong name", "swapped names", "hi", "centring", "ht", "set-up prism", "reflector"),
    *("circle", "half turn", "instrument", "control", "far control", "swapped axes"),
)
IN_LEVELLING = ("reading", "wrong name", "control", "far control")
# Another mistake can be told apart if it leaves this much of the planted one's squares unexplained.
APART = 25.0


@dataclass(frozen=True)
class Site:
    """Where one mistake can be made. `expected` are the cells that a right finding has."""

    sort: str
    columns: Floats
    expected: dict[str, Any]
    rows: Any = None


@dataclass
class Planted:
    observations: pd.DataFrame
    points: pd.DataFrame
    # A right finding has the cells of any one of these.
    expected: list[dict[str, Any]] = field(default_factory=list)
    # The root of what it adds to the weighted squares.
    signal: float = 0.0
    distinct: bool = True


def sites(job: Job) -> Iterator[Site]:
    each = np.arange(len(job.station))
    for point in range(job.controls):
        columns = job.moved(job.at(point), (2,) if job.levelling else (0, 1, 2))
        yield Site("control", columns, {"kind": "control", "from": job.ids[point]}, point)
    for row in each.tolist():
        for number, kind in enumerate(("level",) if job.levelling else KINDS):
            yield Site("reading", job.added(each == row, number), {"kind": kind, "line": row + 1}, row)
        if not job.levelling:
            yield Site("pointing", job.moved(each == row), {"kind": "pointing", "line": row + 1}, row)
    if job.levelling:
        return
    for station in np.unique(job.station).tolist():
        own, name = job.station == station, job.ids[station]
        yield Site("hi", job.moved(own, (2,)), {"kind": "hi", "from": name})
        yield Site("centring", job.moved(own, (0, 1)), {"kind": "centring", "from": name})
        yield Site("set-up prism", job.added(own, 2), {"kind": "prism", "from": name, "to": ""})
        for row in each[own][2:-1].tolist():
            yield Site("circle", job.added(own & (each >= row), 0), {"kind": "circle", "line": row + 1})
    for sight in np.unique(job.sight).tolist():
        row = int(np.argmax(job.sight == sight))
        yield Site("ht", job.moved(job.sight == sight, (2,)), {"kind": "ht", "line": row + 1})
    for number in range(3):
        yield Site("reflector", job.added(job.reflector == number, 2), {"kind": "prism", "from": f"R{number}"})
    for name, column in (("additive", 1.0), ("scale", job.lengths / job.lengths.mean())):
        yield Site("instrument", job.added(column, 2), {"kind": "shared", "from": f"field.{name}"})


def _explained(job: Job, columns: Floats, effect: Floats) -> float:
    seen = job.residual_root @ columns
    scale = np.linalg.norm(columns / job.sigma.reshape(-1, 1), axis=0)
    basis, sizes, _ = np.linalg.svd(seen / np.where(scale > 0, scale, 1), full_matrices=False)
    return float(np.sum((basis[:, sizes > 1e-5].T @ effect) ** 2))


def plant(job: Job, sort: str) -> Planted | None:
    """None if the job has no place for such a mistake."""
    if sort == "sound":
        return Planted(job.table(job.readings()), job.points())
    if sort in ("wrong name", "swapped names", "half turn"):
        return _misbooked(job, sort)
    random, every = job.random, list(sites(job))
    places = [site for site in every if site.sort == ("control" if sort in ("far control", "swapped axes") else sort)]
    if not places:
        return None
    site = places[random.integers(len(places))]
    # From 20 to 300 mm, or one time in five up to 10 m. A prism or an instrument is never off by metres.
    large = random.random() < 0.2 and sort in ("reading", "pointing", "hi", "centring", "ht", "circle")
    size = 10 ** random.uniform(*((1, 4) if sort == "far control" else (-0.5, 1) if large else (-1.7, -0.5)))
    error = random.normal(size=site.columns.shape[1])
    error *= size / np.linalg.norm(error)
    if sort == "far control" and not job.levelling:
        error[2] = 0
    values, given = job.readings(), job.truth.copy()
    if site.sort == "control":
        if sort == "swapped axes":
            error = np.r_[job.truth[site.rows, 1::-1] - job.truth[site.rows, :2], 0]
        given[site.rows, 3 - len(error) :] += error
    elif sort in ("pointing", "hi", "centring", "ht"):
        axes = {"pointing": [0, 1, 2], "centring": [0, 1]}.get(sort, [2])
        lines = job.lines.copy()
        lines[np.ix_(site.columns.reshape(len(lines), -1).any(axis=1), axes)] += error
        values = job.readings(lines)
    else:
        angular = not job.levelling and not site.columns.reshape(-1, 3)[:, 2].any()
        error /= job.lengths.mean() if angular else 1
        values += (site.columns @ error).reshape(values.shape)

    effect = job.residual_root @ site.columns @ error
    rivals = (
        other
        for other in every
        if other is not site and not (other.sort == "pointing" and _holds(job, other.rows, site))
    )
    squares = float(effect @ effect)
    distinct = all(squares - _explained(job, other.columns, effect) > APART for other in rivals)
    return Planted(job.table(values), job.points(given), [site.expected], squares**0.5, distinct)


def _holds(job: Job, row: int, site: Site) -> bool:
    """Whether the site is a part of that one pointing, and so has fewer errors to explain the same."""
    rows = np.flatnonzero(site.columns.reshape(len(job.station), -1).any(axis=1))
    return rows.tolist() == [row] and site.columns.shape[1] < 3


def _misbooked(job: Job, sort: str) -> Planted | None:
    random, values, target = job.random, job.readings(), job.target.copy()
    row = int(random.integers(len(target)))
    own, sight, station = job.station == job.station[row], job.sight == job.sight[row], job.ids[job.station[row]]
    if sort == "half turn":
        values[sight, 0] += np.pi
        change = job.added(np.pi * sight, 0)
        expected = [{"kind": "half turn", "from": station}]
    else:
        seen = np.unique(target[own])
        choices = (
            np.setdiff1d(seen, target[row])
            if sort == "swapped names"
            else np.setdiff1d(np.unique(target), [*seen, job.station[row]])
        )
        if not len(choices):
            return None
        other = random.choice(choices)
        target[own & (job.target == other)], target[sight] = target[row], other
        booked = job.exact(job.lines + job.truth[target] - job.truth[job.target])
        change = (job.exact(job.lines) - booked).reshape(-1, 1)
        first = int(np.argmax(sight)) + 1
        expected = [
            {"kind": "swapped names", "from": station} if sort == "swapped names" else {"kind": "name", "line": first}
        ]
    signal = float(np.linalg.norm(job.residual_root @ change))
    return Planted(job.table(values, target), job.points(), expected, signal)
