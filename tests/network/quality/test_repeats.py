"""The warning that repeats agree far better than the lines do, on simulated surveys."""

import re
from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest

import adjust
from adjust.report.verdict import advice, verdict

PLAN = {"A": (0, 0), "B": (600, 0), "C": (650, 450), "D": (0, 420)}
PLAN |= {"E": (250, 170), "F": (300, 700), "G": (420, 330), "H": (-200, 200)}
SPACE = {name: np.array([*PLAN[name], height]) for name, height in zip("ABCDE", (0, 30, -20, 45, 10), strict=False)}
EDM = {"distance_sigma": "0.5 mm", "additive_sigma": "1 mm", "scale_sigma": "1.5 ppm"}
STATION = {"distance_sigma": "0.3 mm", "direction_sigma": "1 arcsec"}
ARCSECOND = np.pi / 648000


def trilateration(seed, line=0.49e-3, own=1e-4):
    """Each line is read six times from one set-up."""
    random, pairs = np.random.default_rng(seed), list(combinations(PLAN, 2))
    table = pd.DataFrame(np.repeat(pairs, 6, axis=0), columns=["from", "to"])
    length = np.repeat([np.hypot(*np.subtract(PLAN[a], PLAN[b])) for a, b in pairs], 6)
    noise = np.repeat(random.normal(0, line, len(pairs)), 6) + random.normal(0, own, len(table))
    return table.assign(distance=length * (1 + random.normal(0, 1.5e-6)) + random.normal(0, 1e-3) + noise)


def in_plan(table, keys, **options):
    points = pd.DataFrame(
        [(name, *at, "en" * (name in "AB")) for name, at in PLAN.items()], columns=["id", "e", "n", "fix"]
    )
    return adjust.Network(table, points, instruments={"E": keys}).adjust(**options)


def total_station(seed, angle=0.0, length=0.0, own=3e-4, axes=0.0):
    """Two rounds in both faces from each point. `axes` is the index error and the collimation error."""
    random, rows = np.random.default_rng(seed), []
    for station, target in permutations(SPACE, 2):
        east, north, up = SPACE[target] - SPACE[station]
        slope, zenith = np.linalg.norm([east, north, up]), np.arctan2(np.hypot(east, north), up)
        line = np.array([np.arctan2(east, north), zenith, slope]) + random.normal(0, [angle, angle, length])
        for number, face in ((1, 1), (1, -1), (2, 1), (2, -1)):
            read = (
                line
                + random.normal(0, [ARCSECOND, ARCSECOND, own])
                + face * axes * np.array([1 / np.sin(zenith), 1, 0])
            )
            direction = (read[0] + number + np.pi * (face < 0)) % (2 * np.pi)
            rows.append((station, target, number, direction, face * read[1] % (2 * np.pi), read[2]))
    return pd.DataFrame(rows, columns=["from", "to", "round", "direction", "zenith", "slope"])


def in_space(table, keys=STATION):
    points = pd.DataFrame(
        [(name, *at, "enh" * (name in "ABC")) for name, at in SPACE.items()], columns=["id", *"enh", "fix"]
    )
    units = {"angle": "rad", "length": "m"}
    return adjust.Network(table, points, instruments={"TS": keys}, units=units, curvature=False).adjust()


def advised(result):
    """The keys that the warning gives."""
    return dict(
        re.findall(r'(\w+_sigma) = "([^"]+)"', " ".join(text for text in result.warnings if "line_sigma" in text))
    )


def size(keys, unit):
    return float(re.search(rf"([\d.]+) {unit}", keys["line_sigma"])[1])


def coverage(result):
    errors = {name: result.points.loc[name, ["e", "n"]].to_numpy(float) - PLAN[name] for name in "CDEFGH"}
    return np.mean([e @ np.linalg.solve(result.covariance(name).values, e) < 5.9915 for name, e in errors.items()])


def test_the_warning_replaces_the_advice_that_sigmas_are_too_large():
    table = trilateration(0)
    result = in_plan(table, EDM)
    keys = advised(result)
    assert result.summary["global_test"] == "too small"
    assert result.summary["verdict"] == "check"
    assert 0.3 < size(keys, "mm") < 0.75
    assert float(keys["distance_sigma"].split()[0]) == pytest.approx(0.1, rel=0.2)
    assert "line_sigma" in verdict(result)
    assert "too large" not in " ".join([verdict(result), *result.warnings])
    assert "line_sigma" in advice(result)[0]
    assert in_plan(table, EDM | keys).summary["verdict"] == "passed"
    # With the key alone, the sigma of the repeats is simply too large.
    assert "too large" in verdict(in_plan(table, EDM | {"line_sigma": "0.5 mm"}))


def test_sigmas_that_are_only_too_large_get_no_such_warning():
    assert not advised(in_plan(trilateration(1, line=0), EDM))


def test_a_line_sigma_that_is_too_small_is_raised():
    keys = advised(in_plan(trilateration(2), EDM | {"distance_sigma": "0.1 mm", "line_sigma": "0.1 mm"}))
    assert 0.3 < size(keys, "mm") < 0.75


@pytest.mark.parametrize("rows", [[40], range(36, 42)])
@pytest.mark.parametrize("error", [0.003, 0.1])
def test_one_blunder_is_no_line_error(rows, error):
    table = trilateration(3, line=0, own=5e-4)
    table.loc[rows, "distance"] += error
    assert not advised(in_plan(table, EDM))


def test_a_mistake_of_a_whole_setup_is_no_line_error():
    table = total_station(4).assign(hi=0.0, ht=0.0)
    table.loc[table["from"] == "E", "hi"] = 0.03
    assert not advised(in_space(table))


def test_errors_of_the_axes_hide_nothing():
    keys = advised(in_space(total_station(5, angle=3 * ARCSECOND, axes=20 * ARCSECOND)))
    assert 2 < size(keys, "arcsec") < 4.5
    assert "mm" not in keys["line_sigma"]
    assert float(keys["zenith_sigma"].split()[0]) == pytest.approx(1, rel=0.3)


def dense_line_sigma(table):
    """In mm, from the lines' means, with the new points, K and R as unknowns and 14 degrees of freedom left."""
    lines = np.array([np.subtract(PLAN[b], PLAN[a]) for a, b in combinations(PLAN, 2)])
    lengths = np.hypot(*lines.T)
    ends = np.array([[(name == b) - (name == a) for name in list(PLAN)[2:]] for a, b in combinations(PLAN, 2)])
    design = np.c_[(ends[:, :, None] * (lines / lengths[:, None])[:, None]).reshape(28, -1), np.ones(28), lengths]
    squares = np.linalg.lstsq(design, table["distance"].to_numpy().reshape(28, 6).mean(axis=1) - lengths)[1].item()
    return 1e3 * np.sqrt(squares / 14 - 1e-8 / 6)


@pytest.mark.slow
def test_the_estimate_is_the_dense_one_and_restores_most_of_the_coverage():
    rows = []
    for seed in range(30):
        table = trilateration(seed)
        keys = advised(result := in_plan(table, EDM))
        ratio = size(keys, "mm") / dense_line_sigma(table) if keys else np.nan
        rows.append((ratio, coverage(result), coverage(in_plan(table, EDM | keys))))
    ratio, before, after = np.array(rows).T
    assert np.isnan(ratio).mean() < 0.1
    assert np.nanmedian(np.abs(ratio - 1)) < 0.03
    # A sigma from 14 degrees of freedom, taken as known, makes 95 % into 92 %. The points of one job err together,
    # so 30 jobs tell that to about 4 %.
    assert before.mean() < 0.6 and after.mean() > 0.8


@pytest.mark.slow
def test_false_alarms_are_rare():
    """Also where distances are far better than stated, and take their residuals from the angles."""
    tables = (total_station(seed, own=(3e-4, 3e-5)[seed % 2], axes=5 * ARCSECOND) for seed in range(60))
    assert sum(bool(advised(in_space(table))) for table in tables) <= 2
