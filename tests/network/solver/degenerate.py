"""Simulated small networks with degenerate figures, each beside a sound part, and what must hold of their results.

`python -m tests.network.solver.degenerate FIRST LAST` tries a range of seeds, and prints those that fail.
"""

import sys
import traceback
import warnings
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import pandas as pd

import adjust
from adjust.core.backends import choose_backend
from adjust.export import rendered
from tests.textbook import ANGULAR, SI, exact

SOUND = {"A": [0.0, 0, 10], "B": [200.0, 0, 10], "C": [200.0, 200, 10], "D": [0.0, 200, 25], "E": [70.0, 120, 18]}
KINDS = ("distance", "slope", "direction", "angle", "azimuth", "zenith", "level")
LENGTH, ANGLE = 2e-3, 1e-5
OPTIONS = (
    {},
    {},
    {"snoop": True},
    {"robust": True},
    {"variance_components": True},
    {"variance": "aposteriori"},
    {"estimator": "weighted"},
)
SHARED = {"additive_sigma": "1mm", "scale_sigma": "2ppm", "centring_sigma": "1mm", "height_sigma": "1mm"}


@dataclass
class Job:
    observations: pd.DataFrame
    points: pd.DataFrame | None
    settings: dict
    options: dict
    # Where the sound points truly are. A tiny network has none.
    sound: dict
    figures: list


def _pick(random, choices):
    return choices[random.integers(len(choices))]


def _figure(random, at, name, kinds):
    """A position for a new point, and the lines that reach it as (kind, from, to, back)."""
    a, b, c = (str(one) for one in random.choice(list(at), 3, replace=len(at) < 3))
    off = _pick(random, (0, 0, 0, 1e-9, 1e-4, 0.02, 0.5)) * random.normal(size=3)
    along = at[a] + _pick(random, (0.5, 0.3, 2, -1)) * (at[b] - at[a]) + off

    def some(count):
        lines = []
        for _ in range(count):
            other, back = _pick(random, (a, a, b, c)), _pick(random, (a, b, c))
            lines.append((_pick(random, kinds), *_pick(random, ((other, name), (name, other))), back))
        return lines

    def rays(*stations):
        return [("angle", station, name, c if station != c else a) for station in stations]

    figures = {
        "in line": (along, [("distance", a, name, ""), ("distance", b, name, "")]),
        "parallel rays": (along, rays(a, b)),
        "collinear": (along, some(random.integers(1, 6))),
        "danger circle": (
            np.array([100 - 100 * 2**0.5, 100, 10]) + off,
            [("direction", name, target, "") for target in "ABCD"[: random.integers(3, 5)] if target in at],
        ),
        "one plane": (np.array([120.0, 60, 10]) + off, [("slope", one, name, "") for one in "ABC" if one in at]),
        "coincident": (at[a] + off, some(random.integers(1, 7))),
        "twin": (at[a] + off, [(_pick(random, kinds), a, name, b), *rays(b), ("distance", b, name, "")]),
        "vertical": (at[a] + [0, 0, 20] + off, some(random.integers(1, 7))),
        "on an axis": (at[a] + _pick(random, 50 * np.eye(3)[:2]) + off, some(random.integers(1, 4))),
        "anywhere": (random.uniform(-300, 500, 3) * [1, 1, 0.1], some(random.integers(1, 4))),
    }
    figure = _pick(random, list(figures))
    return figure, *figures[figure]


def simulate(seed):
    random = np.random.default_rng(seed)
    tiny, spatial = random.random() < 0.3, random.random() < 0.5
    kinds = KINDS if spatial else ("distance", "distance", "direction", "angle", "azimuth")
    sound = {} if tiny else SOUND
    at = {name: np.array(SOUND[name]) for name in ("AB"[: random.integers(1, 3)] if tiny else SOUND)}
    measured = ("direction", "slope", "zenith") if spatial else ("direction", "distance")
    lines = [(kind, *pair, "") for pair in permutations(sound, 2) for kind in measured]
    if tiny and len(at) == 2:
        lines.append((_pick(random, kinds), "A", "B", ""))
    figures, certain = [], len(lines)
    for name in "XYZ"[: random.integers(1, 3 if tiny else 4)]:
        figure, at[name], own = _figure(random, at, name, kinds)
        figures.append(figure)
        lines += own * _pick(random, (1, 1, 1, 2))
    if random.random() < 0.1:
        at |= {"U": np.array([900.0, 0, 0]), "V": np.array([950.0, 0, 0])}
        lines.append((_pick(random, kinds), "U", "V", ""))

    noise, rows = _pick(random, (0, 1, 1, 1)), []
    for number, (kind, station, target, back) in enumerate(lines):
        if station == target or (kind == "angle" and back in ("", station, target)):
            continue
        row = {"kind": kind, "from": station, "to": target} | ({"back": back} if kind == "angle" else {})
        sigma = ANGLE if kind in ANGULAR else LENGTH
        with np.errstate(invalid="ignore"):
            value = np.nan_to_num(exact(row, at), nan=1.5) + noise * random.normal(0, sigma)
        if kind == "distance" and number >= certain and random.random() < 0.1:
            value -= 0.02
        value = value if kind == "level" else value % (2 * np.pi) if kind in ANGULAR else max(value, 1e-3)
        rows.append(row | {"value": value, "sigma": sigma, "setup": station})
    if not rows:
        rows.append({"kind": "distance", "from": "A", "to": "X", "value": 50.0, "sigma": LENGTH})

    settings, origin = dict(SI), np.zeros(3)
    if random.random() < 0.12:
        # Its scale is one at the origin, so flat readings fit it.
        settings |= {"crs": "+proj=tmerc +lat_0=50 +lon_0=9 +k=1 +ellps=GRS80 +units=m", "reference_height": 0}
        del settings["curvature"]
    elif random.random() < 0.3:
        origin = np.array([500000.0, 5000000, 0])
    if random.random() < 0.3:
        settings["instruments"] = {"default": SHARED}
    axes, control, points = "enh" if spatial else "en", _pick(random, ("fixed", "fixed", "one", "free", "weighted")), []
    for name, position in at.items():
        held = name in {"free": "", "one": "A"}.get(control, "ABC") or (name not in SOUND and random.random() < 0.1)
        start = "true" if held or name in sound else _pick(random, ("true", "true", "rough", "rough", "none"))
        if start == "none" or (control in ("fixed", "weighted") and not held and random.random() < 0.2):
            continue
        given = position + origin + (start == "rough") * random.normal(0, 0.5, 3)
        row = {"id": name} | dict(zip(axes, given, strict=False))
        if held and control == "weighted":
            row |= {f"sigma_{axis}": 0.005 for axis in axes}
        elif held and control != "free":
            row["fix"] = axes
        points.append(row)
    options = _pick(random, OPTIONS) | {"backend": _pick(random, ("scipy", choose_backend(None).name))}
    truth = {name: at[name] + origin for name in sound}
    return Job(pd.DataFrame(rows), pd.DataFrame(points) if points else None, settings, options, truth, figures)


def dense_sigmas(result):
    """The coordinates' sigmas where nothing is open, from a dense pseudo-inverse of the final linearisation."""
    system = result.system()
    design, loadings = system.design.toarray(), system.loadings.toarray()
    whitened = np.linalg.solve(np.linalg.cholesky(system.own_covariance.toarray() + loadings @ loadings.T), design)
    return pd.Series(np.linalg.norm(np.linalg.pinv(whitened, rcond=1e-14), axis=1), list(system.unknowns))


def check(seed, reports=(".txt", ".json", ".html")):
    job = simulate(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            result = adjust.Network(job.observations, job.points, **job.settings).adjust(**job.options)
        except adjust.AdjustError as error:
            assert not job.sound, f"the sound part is lost: {error}"
            return None
        for suffix in reports:
            rendered(result, suffix)
    points, summary = result.points, result.summary
    assert set(job.sound) <= set(points.index), "a sound point is left out"
    sigmas = points[["sigma_e", "sigma_n", "sigma_h"]]
    assert (sigmas.notna().to_numpy() == points[["e", "n", "h"]].notna().to_numpy()).all(), "a sigma is missing"
    doubted = any("only a rough guide" in warning for warning in result.warnings)
    assert sigmas.max().max() < (1000 if doubted else 30), f"an absurd sigma: {sigmas.max().max():.3g} m"
    if job.sound and summary["global_test"] != "too large":
        found = np.hypot(*(points.loc["E", ["e", "n"]] - points.loc["D", ["e", "n"]]))
        assert abs(found - np.hypot(*(job.sound["E"] - job.sound["D"])[:2])) < 0.02, "the sound part is wrong"
    if not summary["defect"] and len(job.options) == 1:
        dense = dense_sigmas(result)
        for (point, axis), sigma in sigmas.stack().dropna().items():
            if (name := f"{point}.{axis[-1]}") in dense:
                assert np.isclose(sigma, dense[name], rtol=1e-3, atol=1e-6), f"{name}: {sigma}, not {dense[name]}"
    return result


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            check(seed, (".txt", ".json", ".html") if seed % 4 == 0 else ())
        except Exception as error:
            place, job = traceback.extract_tb(error.__traceback__)[-1], simulate(seed)
            print(seed, job.figures, job.options, f"{place.name}:{place.lineno}", repr(error)[:260], flush=True)
