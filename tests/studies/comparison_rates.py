"""Prints the rates of docs/movement.md: `python -m tests.studies.comparison_rates DRAWS`. All data is simulated."""

import sys

import numpy as np

import adjust
from tests.textbook import SI, observe, point_table

_random = np.random.default_rng(5)
TRUTH = {f"P{k}": 200.0 * np.array([k % 4, k // 4]) + _random.uniform(-40, 40, 2) for k in range(16)}
# Each point sees its neighbours and theirs.
LINES = [("distance", a, b) for a in TRUTH for b in TRUTH if a < b and np.linalg.norm(TRUTH[a] - TRUTH[b]) < 500]
EDM = {"additive_sigma": "1 mm", "scale_sigma": "3 ppm"}


def rates(draws, size, *, serials=("1", "1"), variance="apriori"):
    """How often one point's movement of this size is found, and how often any unmoved point is flagged."""
    random, points, found, false = np.random.default_rng(0), point_table(TRUTH), 0, 0
    for _ in range(draws):
        name, angle = random.choice(list(TRUTH)), random.uniform(0, 2 * np.pi)
        later = TRUTH | {name: TRUTH[name] + size * np.array([np.sin(angle), np.cos(angle)])}
        errors, results = {serial: random.normal(0, [1e-3, 3e-6]) for serial in serials}, []
        for truth, serial in zip((TRUTH, later), serials, strict=True):
            table = observe(truth, LINES, random)
            table["value"] += errors[serial][0] + errors[serial][1] * table["value"]
            network = adjust.Network(table, points, instruments={"EDM": EDM | {"serial": serial}}, **SI)
            results.append(network.adjust(variance=variance))
        moved, planted = set(adjust.compare(*results).moved), {name} if size else set()
        found += bool(moved & planted)
        false += bool(moved - planted)
    return found / draws, false / draws


if __name__ == "__main__":
    for options in ({}, {"serials": ("1", "2")}, {"variance": "aposteriori"}):
        for size in (0, 5e-3):
            print(options, size, rates(int(sys.argv[1]), size, **options), flush=True)
