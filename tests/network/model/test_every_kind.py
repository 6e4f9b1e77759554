"""What every kind must do, whether it is built in or a user's own."""

import json
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import adjust
from adjust.export import EXTENSIONS
from adjust.network.model.kinds import BUILT_IN
from adjust.network.model.user_kinds import Kind, kinds_of
from tests.network.world import IDS, RADIUS, SHAPE, UTM, World
from tests.textbook import SI, coordinates, jacobian, point_table


def rise(station, target):
    east, north, up = target - station
    return np.arctan2(up, np.hypot(east, north))


def reach(station, target):
    return np.linalg.norm(target - station, axis=0)


def reach_gradient(station, target):
    along = (target - station) / reach(station, target)
    return -along, along


def spread(station, target, back):
    one, other = target - station, back - station
    return np.arctan2(np.linalg.norm(np.cross(one, other, axis=0), axis=0), np.sum(one * other, axis=0))


OWN = [
    Kind("rise", rise, quantity="angle"),
    Kind("reach", reach, quantity="length"),
    Kind("laser", reach, quantity="length", gradient=reach_gradient),
    Kind("heading", lambda station, target: np.arctan2(*(target - station)), quantity="angle", axes="en"),
    Kind("sextant", spread, quantity="angle", ends=("from", "to", "back")),
]
KINDS = kinds_of(OWN)
# Each kind from the target's and the backsight's east, north and up in the station's horizon.
EXACT = {
    "slope": lambda line, _: np.sqrt(line @ line),
    "azimuth": lambda line, _: np.arctan2(*line[:2]) % (2 * np.pi),
    "angle": lambda line, back: (np.arctan2(*line[:2]) - np.arctan2(*back[:2])) % (2 * np.pi),
    "zenith": lambda line, _: np.arccos(line[2] / np.sqrt(line @ line)),
    "elevation": lambda line, _: np.arcsin(line[2] / np.sqrt(line @ line)),
    "sextant": lambda line, back: np.arccos(line @ back / np.sqrt((line @ line) * (back @ back))),
    "distance": lambda line, _: np.hypot(*line[:2]),
    "level": lambda line, _: line[2],
}
EXACT |= {new: EXACT[old] for new, old in (("rise", "elevation"), ("reach", "slope"), ("laser", "slope"))}
EXACT |= {"direction": EXACT["azimuth"], "heading": EXACT["azimuth"]}
# The kinds that it needs beside it to make a figure, and the defect of that figure.
FREE = {
    "distance": ((), 3),
    "slope": ((), 6),
    "reach": ((), 6),
    "laser": ((), 6),
    "direction": ((), 4),
    "angle": ((), 4),
    "azimuth": ((), 3),
    "heading": ((), 3),
    "sextant": ((), 7),
    "zenith": (("direction",), 5),
    "elevation": (("direction",), 5),
    "rise": (("direction",), 5),
    "level": ((), 1),
    "vector": ((), 3),
}
FIGURE = SHAPE / [40, 40, 10]
NAMES = [name for name in dict.fromkeys(KINDS.names) if name != "coordinate"]


def readings(names, seen, hi=1.55, ht=2.1):
    rows = []
    for station, target in permutations(range(len(IDS)), 2):
        back = min({0, 1, 2} - {station, target})
        for name in names:
            heights = (0, 0) if name == "level" else (hi, ht)
            line = seen(station, target, *heights)
            row = {"kind": name, "from": IDS[station], "to": IDS[target], "hi": heights[0], "ht": heights[1]}
            if name == "vector":
                row |= dict(zip(("de", "dn", "dh"), line, strict=True), sigma=0.002)
            else:
                angular = KINDS[KINDS.code(name)].quantity == "angle"
                row |= {"value": EXACT[name](line, seen(station, back, *heights)), "sigma": 5e-6 if angular else 0.002}
            rows.append(row | ({"back": IDS[back]} if name in ("angle", "sextant") else {}))
    return pd.DataFrame(rows)


def flat(station, target, hi, ht):
    return FIGURE[target] - FIGURE[station] + [0, 0, ht - hi]


def rough(positions, **columns):
    near = positions + np.random.default_rng(2).uniform(-0.3, 0.3, positions.shape)
    near[:3] = positions[:3]
    return point_table(dict(zip(IDS, near, strict=True)), **columns)


def test_no_kind_is_forgotten():
    assert set(FREE) == set(NAMES)


@pytest.mark.parametrize("kind", list(KINDS), ids=lambda kind: kind.name + kind.component)
def test_gradient(kind):
    random = np.random.default_rng(0)
    shape = (len(kind.ends), len(kind.axes), 1)
    for _ in range(10):
        ends = random.uniform(-300, 300, shape)
        axis = [random.normal(size=(3, 1))] * kind.geocentric
        numerical = jacobian(lambda flat, axis=axis: kind.function(*flat.reshape(shape), *axis)[0], ends.ravel(), 1e-3)
        np.testing.assert_allclose(np.ravel(kind.function(*ends, *axis)[1]), numerical[0], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", [name for name in NAMES if name not in ("vector", "direction", "level")])
def test_the_motions_that_it_leaves_open(name):
    cosine, sine = np.cos(0.3), np.sin(0.3)
    motions = {
        "rotation": np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]]),
        "tilt": np.array([[cosine, 0, sine], [0, 1, 0], [-sine, 0, cosine]]),
        "scale": 1.3 * np.eye(3),
    }
    lines = FIGURE[1:3] - FIGURE[0]
    unseen = {word for word, turn in motions.items() if abs(EXACT[name](*lines @ turn) - EXACT[name](*lines)) < 1e-9}
    assert set(KINDS[KINDS.code(name)].leaves_open) == unseen


@pytest.mark.parametrize("name", NAMES)
def test_free_adjustment(name):
    fellows, defect = FREE[name]
    table = readings([name, *fellows], flat, 0, 0)
    result = adjust.Network(table, rough(FIGURE), kinds=OWN, **SI).adjust()
    assert (result.summary["defect"], result.summary["observations_left_out"]) == (defect, 0)
    assert result.summary["weighted_squares"] < 1e-8


@pytest.mark.parametrize("name", [name for name in NAMES if name != "sextant"])
def test_it_gives_start_values(name):
    """Each case needs the kind itself: its fellows alone place no point."""
    vertical = name in ("zenith", "elevation", "rise", "level")
    ranging = name in ("slope", "reach", "laser")
    table = readings([name, *(["distance"] if vertical else ["zenith"] if ranging else [])], flat)
    if ranging:
        table = table[(table["kind"] == name) | (table["from"] == "A")]
    points = point_table(dict(zip(IDS[:3], FIGURE, strict=False)), fix=dict.fromkeys(IDS[:3], "enh"))
    found = coordinates(adjust.Network(table, points, kinds=OWN, **SI).adjust())
    axes = list("enh" if vertical or ranging or name == "vector" else "en")
    np.testing.assert_allclose(found.loc[IDS, axes], FIGURE[:, : len(axes)], atol=1e-6)


def on_sphere(station, target, hi, ht):
    """The plane is the sphere unrolled about the station, at height 0."""
    east, north, _ = FIGURE[target] - FIGURE[station]
    central, radius = np.hypot(east, north) / RADIUS, RADIUS + FIGURE[target, 2] + ht
    ahead = radius * np.sin(central) * np.array([east, north]) / np.hypot(east, north)
    return np.r_[ahead, radius * np.cos(central) - (RADIUS + FIGURE[station, 2] + hi)]


@pytest.mark.parametrize("name", [name for name in NAMES if name not in ("distance", "level", "vector")])
@pytest.mark.parametrize("earth", ["sphere", "grid"])
def test_reduction_against_exact_geometry(name, earth):
    """The other three kinds are not sights; `test_reductions.py` has them."""
    world = World(*UTM)
    seen, truth = (on_sphere, FIGURE) if earth == "sphere" else (world.seen, world.grid)
    surface = {"reference_height": 0} if earth == "sphere" else {"crs": UTM[0]}
    table = readings(dict.fromkeys([name, "zenith", "slope"]), seen)
    points = rough(truth, fix=dict.fromkeys(IDS[:3], "enh"))
    result = adjust.Network(table, points, kinds=OWN, units=SI["units"], refraction=0, **surface).adjust()
    np.testing.assert_allclose(coordinates(result).loc[IDS, list("enh")], truth, rtol=0, atol=1e-5)
    assert result.summary["weighted_squares"] < 1e-4


@pytest.mark.parametrize("name", NAMES)
def test_each_writer_holds_it_or_states_the_loss(name, tmp_path):
    table = readings(dict.fromkeys([name, "slope", "zenith"]), flat)
    table["value"] += np.random.default_rng(3).normal(0, table["sigma"])
    network = adjust.Network(table, rough(FIGURE, fix=dict.fromkeys(IDS[:3], "enh")), kinds=OWN, **SI)
    result, count = network.adjust(), np.count_nonzero(table["kind"] == name) * (3 if name == "vector" else 1)
    for target, file in (("project", "project/network.toml"), ("net.gkf", "net.gkf")):
        messages = network.write(tmp_path / target)
        again = adjust.read(tmp_path / file, kinds=OWN).adjust()
        if again.summary["observations"] < result.summary["observations"]:
            assert target == "net.gkf" and name not in BUILT_IN.names and any(name in line for line in messages)
        else:
            np.testing.assert_allclose(coordinates(again).loc[IDS], coordinates(result).loc[IDS], atol=1e-6)

    result.write(tmp_path / "r.nc")
    reopened = adjust.open_result(tmp_path / "r.nc")
    # The figures are slow to draw, and show no kinds.
    for suffix in set(EXTENSIONS["result"]) - {".nc", ".png", ".pdf", ".svg"}:
        reopened.write(tmp_path / f"observations{suffix}")
    listed = json.loads((tmp_path / "observations.json").read_text())["observations"]
    assert sum(row["kind"] == name for row in listed) == count
    assert np.count_nonzero(pd.read_csv(tmp_path / "observations.csv")["kind"] == name) == count
    assert name in (tmp_path / "observations.txt").read_text(encoding="utf-8")


@pytest.mark.parametrize("refraction", [0, 0.13, "estimate"])
def test_an_elevation_says_what_its_zenith_does(refraction):
    points = pd.DataFrame({"id": ["A", "B"], "e": [0, 1000], "n": 0, "h": [100, None], "fix": ["enh", "en"]})
    lines = pd.DataFrame({"from": ["A", "B"], "to": ["B", "A"], "sigma": "1 arcsec", "hi": 1.5, "ht": 1.8})
    zenith, keys = np.array([88.0, 91.9735]), {"units": {"angle": "deg"}, "refraction": refraction, "kinds": OWN}
    columns = [{"zenith": zenith}, {"elevation_angle": 90 - zenith}, {"rise": 90 - zenith}][: 2 if refraction else 3]
    # One way, curvature and refraction do not cancel.
    rows = slice(None if refraction == "estimate" else 1)
    results = [adjust.Network(lines.assign(**column)[rows], points, **keys).adjust() for column in columns]
    for result in results[1:]:
        np.testing.assert_allclose(coordinates(result), coordinates(results[0]), atol=1e-8)
        np.testing.assert_allclose(result.dataset["parameter_value"], results[0].dataset["parameter_value"])
    if refraction != "estimate":
        expected = 100 - 0.3 + 1000 * np.tan(np.radians(2)) + (1 - refraction) * 1000**2 / (2 * RADIUS)
        assert coordinates(results[1]).loc["B", "h"] == pytest.approx(expected, abs=3e-4)


def test_a_users_kind_shares_set_up_errors():
    """With one tripod at each end, repeating a range does not average its centring away."""
    points = pd.DataFrame({"id": ["A", "B"], "e": [0, 100], "n": 0, "h": 0, "fix": ["enh", "nh"]})
    lines = pd.DataFrame({"from": "A", "to": "B", "reach": [100.0] * 4, "sigma": "2 mm"})
    result = adjust.Network(lines, points, kinds=OWN, instruments={"laser": {"centring_sigma": "3 mm"}}).adjust()
    assert coordinates(result).loc["B", "sigma_e"] == pytest.approx(np.hypot(0.003, 0.002 / 2))


def test_a_kind_with_one_end_sees_whole_coordinates():
    across = Kind("across", lambda point: point[0] + 2 * point[1], axes="en", ends=("from",))
    points = pd.DataFrame({"id": ["A"], "e": 5000.0, "n": 7000.0, "fix": "e"})
    line = pd.DataFrame({"from": ["A"], "across": 19001.0, "sigma": "2 mm"})
    found = coordinates(adjust.Network(line, points, kinds=[across]).adjust()).loc["A"]
    assert (found["n"], found["sigma_n"]) == pytest.approx((7000.5, 0.001))


@pytest.mark.parametrize(
    "arguments",
    [
        {"function": lambda station, target: target - station},
        {"function": lambda station, target: 1.0},
        {"function": lambda station, target: "far"},
        {"function": lambda station, target: np.sqrt(-reach(station, target))},
        {"function": reach, "gradient": lambda station, target: target},
        {"function": reach, "gradient": lambda station, target: (target, -target)},
        {"function": reach, "quantity": "time"},
        {"function": reach, "axes": "xy"},
        {"function": reach, "ends": ("to",)},
    ],
)
@pytest.mark.parametrize("placed", [True, False])
def test_a_faulty_kind_is_named(arguments, placed):
    table = readings(["reach"], flat)
    with pytest.raises(adjust.InputError, match="the kind 'reach'"):
        adjust.Network(table, rough(FIGURE) if placed else None, kinds=[Kind("reach", **arguments)], **SI).adjust()


@pytest.mark.parametrize("name", ["slope", "sd", "elevation", "sigma", "Rise", "control"])
def test_a_name_that_tables_would_misread_is_refused(name):
    with pytest.raises(adjust.InputError, match=f"the kind '{name}'"):
        Kind(name, reach)
