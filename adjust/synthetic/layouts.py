"""The families of simulated networks: where the points are, and who sees whom."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from adjust.arrays import Floats, Integers


@dataclass(frozen=True)
class Figure:
    """`truth` has east, north and height, NaN where the family has none. Each line is read once in each kind."""

    truth: Floats
    station: Integers
    target: Integers
    kinds: tuple[str, ...]
    control: Integers


def _in_plan(plan: Floats) -> Floats:
    return np.column_stack([plan, np.full(len(plan), np.nan)])


def _lattice(side: int, spacing: float, random: Generator) -> tuple[Floats, Integers]:
    """Points near the nodes of a square lattice, and their numbers as a square."""
    nodes = np.stack(np.divmod(np.arange(side**2), side), axis=1)
    return spacing * (nodes + random.uniform(-0.1, 0.1, nodes.shape)), np.arange(side**2).reshape(side, side)


def _neighbours(number: Integers, *, diagonals: bool) -> tuple[Integers, Integers]:
    pairs = [(number[:-1], number[1:]), (number[:, :-1], number[:, 1:])]
    if diagonals:
        pairs += [(number[:-1, :-1], number[1:, 1:]), (number[:-1, 1:], number[1:, :-1])]
    first, second = (np.concatenate([pair[end].ravel() for pair in pairs]) for end in (0, 1))
    return first, second


def _corners(number: Integers) -> Integers:
    return number[[0, 0, -1, -1], [0, -1, 0, -1]]


def _side(points: float) -> int:
    return max(2, round(points**0.5))


def _grid(points: int, random: Generator) -> Figure:
    """Points about 200 m apart, with the distances of all sides and diagonals."""
    plan, number = _lattice(_side(points), 200, random)
    return Figure(_in_plan(plan), *_neighbours(number, diagonals=True), ("distance",), _corners(number))


def _trilateration(points: int, random: Generator) -> Figure:
    """Scattered points within an evenly marked border, with the distances of their Delaunay triangles."""
    from scipy.spatial import Delaunay

    side = _side(points)
    along = 200.0 * np.arange(side - 1)
    far, near = np.full(side - 1, 200.0 * (side - 1)), np.zeros(side - 1)
    border = np.column_stack([np.r_[along, far, far - along, near], np.r_[near, along, far, far - along]])
    # One point at most in each cell of 50 m, so that no line is absurdly short.
    cells = 4 * (side - 1) - 2
    chosen = np.sort(random.choice(cells**2, max(points - len(border), 1), replace=False))
    inner = 50 * (np.stack(np.divmod(chosen, cells), axis=1) + random.uniform(1.2, 1.8, (len(chosen), 2)))
    plan = np.vstack([border, inner])
    pointers, target = Delaunay(plan).vertex_neighbor_vertices
    station = np.repeat(np.arange(len(plan)), np.diff(pointers))
    once = station < target
    return Figure(_in_plan(plan), station[once], target[once], ("distance",), (side - 1) * np.arange(4))


def _railway(points: int, random: Generator) -> Figure:
    """Pairs of marks every 60 m of a winding track. A free station every 120 m sees twelve of them."""
    stations = max(1, round((points - 8) / 5))
    pairs = 2 * stations + 4
    chainage = np.r_[60.0 * np.repeat(np.arange(pairs), 2), 120.0 * np.arange(stations) + 150]
    offset = np.r_[np.tile([-6.0, 6.0], pairs), np.zeros(stations)]
    plan = np.column_stack([chainage, 400 * np.sin(chainage / 2000) + offset])
    plan += random.uniform(-1, 1, plan.shape)
    station = 2 * pairs + np.repeat(np.arange(stations), 12)
    target = (4 * np.arange(stations)[:, None] + np.arange(12)).ravel()
    control = np.unique(np.r_[np.arange(0, 2 * pairs, 21), 2 * pairs - 1])
    return Figure(_in_plan(plan), station, target, ("direction", "distance"), control)


def _total_station(points: int, random: Generator) -> Figure:
    """Stations 150 m apart on hilly ground. Each sees its four neighbours and the mark within each square at it."""
    plan, number = _lattice(_side(points / 2 + (points / 2) ** 0.5), 150, random)
    corners = np.stack([number[:-1, :-1], number[:-1, 1:], number[1:, :-1], number[1:, 1:]]).reshape(4, -1)
    marks = len(plan) + np.arange(corners.shape[1])
    plan = np.vstack([plan, plan[corners].mean(axis=0) + random.uniform(-20, 20, (len(marks), 2))])
    height = 200 + 30 * np.sin(plan[:, 0] / 400) * np.cos(plan[:, 1] / 550) + random.uniform(-2, 2, len(plan))
    first, second = _neighbours(number, diagonals=False)
    station, target = np.r_[first, second, corners.ravel()], np.r_[second, first, np.tile(marks, 4)]
    return Figure(np.column_stack([plan, height]), station, target, ("direction", "slope", "zenith"), _corners(number))


def _levelling(points: int, random: Generator) -> Figure:
    """A lattice of junctions, joined by lines of ten sections. No point has a plan position."""
    side = _side(points / 19 + (points / 19) ** 0.5)
    first, second = _neighbours(np.arange(side**2).reshape(side, side), diagonals=False)
    lines = np.column_stack([first, side**2 + np.arange(9 * len(first)).reshape(-1, 9), second])
    truth = np.full((side**2 + 9 * len(first), 3), np.nan)
    truth[:, 2] = random.uniform(100, 120, len(truth))
    return Figure(truth, lines[:, :-1].ravel(), lines[:, 1:].ravel(), ("level",), np.array([0]))


def _hub(points: int, random: Generator) -> Figure:
    """One station for each 2,000 points, and at least four. Each point is seen from the three nearest."""
    from scipy.spatial import KDTree

    hubs, number = _lattice(_side(points / 2000), 1000, random)
    marks = random.uniform(-200, 1000 * len(number) - 800, (max(points - len(hubs), 1), 2))
    distances, nearest = KDTree(hubs).query(marks, 3)
    marks[distances[:, 0] < 20] += 50
    first, second = _neighbours(number, diagonals=False)
    station = np.r_[first, second, nearest.ravel()]
    target = np.r_[second, first, len(hubs) + np.repeat(np.arange(len(marks)), 3)]
    return Figure(_in_plan(np.vstack([hubs, marks])), station, target, ("direction", "distance"), _corners(number))


FAMILIES: dict[str, Callable[[int, Generator], Figure]] = {
    "grid": _grid,
    "trilateration": _trilateration,
    "railway": _railway,
    "total-station": _total_station,
    "levelling": _levelling,
    "hub": _hub,
}
