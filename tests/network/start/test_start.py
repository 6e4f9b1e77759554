"""Start values against simulated truth."""

import numpy as np
import pytest
from scipy.spatial import Delaunay, KDTree

from adjust.network.model.kinds import BUILT_IN, code
from adjust.network.start import Readings, start_values


def observe(truth, seed=0, **sights):
    """Noisy readings of each named kind along rows of (station, target[, back])."""
    random = np.random.default_rng(seed)
    parts = []
    for name, rows in sights.items():
        rows = np.array(rows)
        count, raised = len(rows), name in ("slope", "zenith")
        columns = []
        for component in "enh" if name == "vector" else [""]:
            kind = BUILT_IN[code(name, component)]
            hi, ht = np.full(count, 1.6 * raised), np.full(count, 1.3 * raised)
            ends = [truth[points].T.copy() for points in rows.T]
            ends[0][2] += hi
            ends[1][2] += ht
            value = kind.function(*(end[list(kind.axes)] for end in ends))[0]
            sigma = np.full(count, 0.002 if kind.quantity == "length" else 1e-5)
            value = value + sigma * random.standard_normal(count) - kind.oriented * 0.7 * rows[:, 0]
            back = rows[:, 2] if name == "angle" else np.full(count, -1)
            sets = 3 * rows[:, 0] if kind.oriented else np.full(count, -1)
            codes = np.full(count, code(name, component))
            columns.append([codes, rows[:, 0], rows[:, 1], back, value, sigma, hi, ht, sets])
        parts.append([np.stack(column, axis=1).ravel() for column in zip(*columns, strict=True)])
    return Readings(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def only(truth, points=()):
    given = np.full(truth.shape, np.nan)
    given[list(points)] = truth[list(points)]
    return given


def scatter(count, seed=0):
    side = 200 * count**0.5
    return np.random.default_rng(seed).random((count, 3)) * [side, side, 40]


def both_ways(pairs):
    return np.concatenate([pairs, np.array(pairs)[:, ::-1]])


def all_pairs(points):
    return [(one, two) for one in points for two in points if one < two]


def grid(side, jitter=0.0):
    """A braced grid: sides and both diagonals."""
    index = np.arange(side * side).reshape(side, side)
    truth = np.stack([index.ravel() % side, index.ravel() // side, 0 * index.ravel()], axis=1) * 200.0
    truth += jitter * np.random.default_rng(1).standard_normal(truth.shape)
    ends = [
        (index[:, :-1], index[:, 1:]),
        (index[:-1], index[1:]),
        (index[:-1, :-1], index[1:, 1:]),
        (index[:-1, 1:], index[1:, :-1]),
    ]
    return truth, np.concatenate([np.stack([one.ravel(), two.ravel()], axis=1) for one, two in ends])


def triangulated(truth, second=False):
    """Delaunay sides, and with `second` the line across each pair of adjacent triangles."""
    mesh = Delaunay(truth[:, :2])
    pairs = [mesh.simplices[:, [corner, corner - 1]] for corner in range(3)]
    if second:
        triangle, corner = np.nonzero(mesh.neighbors >= 0)
        apex, totals = mesh.simplices[triangle, corner], mesh.simplices.sum(axis=1)
        pairs.append(np.stack([apex, totals[mesh.neighbors[triangle, corner]] - totals[triangle] + apex], axis=1))
    return np.unique(np.sort(np.concatenate(pairs), axis=1), axis=0)


def nearest(truth, count):
    near = KDTree(truth).query(truth, count + 1)[1]
    return np.stack([np.repeat(near[:, 0], count), near[:, 1:].ravel()], axis=1)


def corridor(stations):
    """Free stations in a row, each seeing twelve marks of which the next sees five."""
    marks = 7 * stations + 5
    east = np.append(70.0 * np.arange(stations) + 55, 10.0 * np.arange(marks))
    north = 300 * np.sin(east / 2000) + np.append(np.zeros(stations), 6 * (-1) ** np.arange(marks))
    station = np.repeat(np.arange(stations), 12)
    sights = np.stack([station, stations + 7 * station + np.tile(np.arange(12), stations)], axis=1)
    return np.stack([east, north, 0 * east], axis=1), sights


def error(start, truth, axes=2):
    return np.abs(start.coordinates - truth)[:, :axes].max()


def shape_error(start, truth, axes=2, mirror=False, scale=False):
    """The largest error after the best change of datum."""
    found, truth = (points[:, :axes] - points[:, :axes].mean(axis=0) for points in (start.coordinates, truth))
    if np.isnan(found).any():
        return np.inf
    left, values, right = np.linalg.svd(found.T @ truth)
    if not mirror:
        left[:, -1] *= np.linalg.det(left @ right)
    return np.abs(found @ left @ right * (values.sum() / (found**2).sum() if scale else 1) - truth).max()


def flipped(start):
    return [(flip.points.tolist(), flip.hinge.tolist()) for flip in start.flips]


FIGURE = np.array([[0, 0, 10], [400, 30, 25], [180, 390, 5], [150, 140, 60], [330, 210, 18], [520, 380, 90.0]])
HANSEN = [(3, 0), (3, 1), (3, 4), (4, 0), (4, 1), (4, 3)]


@pytest.mark.parametrize(
    ("control", "count", "sights"),
    [
        ([0, 1], 3, {"direction": [(0, 1), (0, 2)], "distance": [(0, 2)]}),
        ([0, 1], 3, {"angle": [(0, 2, 1)], "distance": [(2, 0)]}),
        ([0, 1], 3, {"direction": [(0, 1), (0, 2), (1, 0), (1, 2)]}),
        ([0, 1], 3, {"angle": [(0, 2, 1), (2, 1, 0)]}),
        ([0, 1], 3, {"azimuth": [(0, 2), (2, 1)]}),
        ([0, 1], 3, {"direction": [(2, 0), (2, 1)], "distance": [(2, 0), (2, 1)]}),
        ([0, 1, 2], 4, {"direction": [(3, 0), (3, 1), (3, 2)]}),
        ([0, 1, 2], 4, {"angle": [(3, 0, 1), (3, 1, 2)]}),
        ([0, 1, 2], 4, {"distance": [(3, 0), (3, 1), (3, 2)] * 3}),
        ([0, 1, 2], 5, {"direction": HANSEN}),
        ([0], 3, {"azimuth": [(0, 1), (2, 1)], "distance": [(0, 1), (1, 2)]}),
        ([0], 4, {"vector": [(0, 1), (2, 1), (2, 3)]}),
        ([0], 4, {"distance": all_pairs(range(4)), "azimuth": [(1, 2), (0, 3)]}),
        ([0, 1], 4, {"distance": all_pairs(range(4)), "angle": [(2, 3, 0)]}),
    ],
)
def test_classical_figures(control, count, sights):
    truth = FIGURE[:count]
    start = start_values(only(truth, control), observe(truth, **sights))
    assert error(start, truth) < 0.1
    assert not start.flips
    assert not start.mirrored


@pytest.mark.parametrize("jitter", [0, 0.01, 0.3, 20])
def test_braced_grid_is_not_folded(jitter):
    truth, pairs = grid(25, jitter)
    start = start_values(only(truth), observe(truth, distance=pairs))
    assert shape_error(start, truth, mirror=True) < 1
    assert start.mirrored


def test_arguments_and_given_values_are_unchanged():
    truth = scatter(30)
    given, readings = only(truth + 5, range(4)), observe(truth, distance=triangulated(truth, second=True))
    given[9, 1] = truth[9, 1]
    for array in (given, *vars(readings).values()):
        array.flags.writeable = False
    first, second = (start_values(given, readings).coordinates for _ in range(2))
    np.testing.assert_array_equal(first, second)
    np.testing.assert_array_equal(first[np.isfinite(given)], given[np.isfinite(given)])
    assert np.isnan(first[4:, 2]).all()


def test_no_readings():
    start = start_values(only(FIGURE, [0]), observe(FIGURE, level=[(0, 1)]).take(np.zeros(0, int)))
    np.testing.assert_array_equal(start.coordinates, only(FIGURE, [0]))


def test_hansen():
    start = start_values(only(FIGURE[:5], [0, 1]), observe(FIGURE, direction=HANSEN))
    assert np.abs(start.coordinates - FIGURE[:5])[3:, :2].max() < 0.1


@pytest.mark.parametrize("control", [[], [0], [0, 1], [0, 1000]])
@pytest.mark.parametrize("kind", ["direction", "angle"])
def test_long_traverse(kind, control):
    truth = np.cumsum(np.random.default_rng(2).normal([80, 20, 0], 30, (1001, 3)), axis=0)
    legs = np.stack([np.arange(1000), np.arange(1, 1001)], axis=1)
    sights = both_ways(legs) if kind == "direction" else np.column_stack([legs[1:], legs[:-1, 0]])
    start = start_values(only(truth, control), observe(truth, distance=legs, **{kind: sights}))
    assert (error(start, truth) if len(control) > 1 else shape_error(start, truth)) < 50
    assert not start.mirrored


def test_corridor_meets_its_control_smoothly():
    truth, sights = corridor(2000)
    readings = observe(truth, direction=sights, distance=sights)
    found = start_values(only(truth * 1.001, [0, 700, 1999]), readings).coordinates
    lengths = [np.hypot(*(points[sights[:, 0]] - points[sights[:, 1]])[:, :2].T) for points in (found, truth)]
    assert np.abs(lengths[0] / lengths[1] - 1).max() < 0.05


@pytest.mark.parametrize("given_north", [False, True])
@pytest.mark.parametrize("first", [[], [0], [0, 3]])
def test_pillars_on_a_line(first, given_north):
    truth = np.outer([0, 39.85, 120.1, 310.7, 750.2], [1, 0, 0])
    given = only(truth, first)
    if given_north:
        given[:, 1] = 0
    start = start_values(given, observe(truth, distance=all_pairs(range(5))))
    assert error(start, truth) < (0.05 if given_north else 5)
    assert not start.flips


@pytest.mark.parametrize("seed", range(12))
def test_sparse_trilateration_needs_no_coordinates(seed):
    """A wheel has one shape, though no point after the first triangle lies on three distances."""
    random = np.random.default_rng(seed)
    count = 5 + seed
    turn = (np.arange(count) + random.uniform(0, 0.6, count)) * 2 * np.pi / count
    truth = np.stack([np.sin(turn), np.cos(turn), 0 * turn], axis=1) * random.uniform(200, 400, (count, 1))
    truth = np.vstack([truth, [0, 0, 0]])
    pairs = [(rim, other) for rim in range(count) for other in (count, (rim + 1) % count)]
    start = start_values(only(truth), observe(truth, seed, distance=pairs))
    # Large wheels have so many foldings that another may close within the noise.
    assert shape_error(start, truth, mirror=True) < 0.5 or (count > 9 and start.flips)


def network(name, truth):
    sides, braced = triangulated(truth), nearest(truth, 9)
    return {
        "trilateration": {"distance": braced},
        "triangulation": {"direction": both_ways(sides)},
        "total station": {kind: both_ways(sides) for kind in ("direction", "slope", "zenith")},
        "levelled slopes": {"slope": braced, "level": sides},
        "vectors": {"vector": sides},
    }[name]


NETWORKS = ["trilateration", "triangulation", "total station", "levelled slopes", "vectors"]


@pytest.mark.parametrize("name", NETWORKS)
def test_large_network_with_no_coordinates(name):
    truth = scatter(1500)
    start = start_values(only(truth), observe(truth, **network(name, truth)))
    assert shape_error(start, truth, mirror=start.mirrored, scale=name == "triangulation") < 10
    assert start.mirrored == (name in ("trilateration", "levelled slopes"))
    if name not in ("trilateration", "triangulation"):
        assert np.ptp(start.coordinates[:, 2] - truth[:, 2]) < 1


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("name", NETWORKS)
def test_one_bad_reading(name, seed):
    truth, random = scatter(25, seed), np.random.default_rng(seed)
    readings = observe(truth, seed, **network(name, truth))
    readings.value[random.integers(len(readings.value))] *= [1.05, 1.5, 0.1, 1000][seed % 4]
    assert error(start_values(only(truth, range(3)), readings), truth) < 10


@pytest.mark.parametrize("name", NETWORKS)
def test_rough_coordinates(name):
    truth = scatter(60)
    rough = truth + np.random.default_rng(3).normal(0, 10, truth.shape)
    assert error(start_values(only(rough, range(6)), observe(truth, **network(name, truth))), truth) < 50


def test_heights():
    readings = observe(FIGURE, level=[(0, 1), (2, 1), (4, 5)], zenith=[(3, 2)])
    given = FIGURE.copy()
    given[1:, 2] = np.nan
    np.testing.assert_allclose(
        start_values(given, readings).coordinates[:, 2], [10, 25, 5, 60, np.nan, np.nan], atol=0.05
    )
    free = start_values(only(FIGURE), observe(FIGURE, level=[(0, 1), (2, 1), (4, 5)])).coordinates
    np.testing.assert_allclose(free[:, 2], [0, 15, -5, np.nan, np.nan, np.nan], atol=0.05)
    assert np.isnan(free[:, :2]).all()


def test_slopes_with_known_heights():
    given = only(FIGURE, range(3))
    given[:, 2] = FIGURE[:, 2]
    assert error(start_values(given, observe(FIGURE, slope=all_pairs(range(6)))), FIGURE, 3) < 0.1


def test_polar_point_on_a_slope_distance_and_a_zenith_from_elsewhere():
    readings = observe(
        FIGURE, direction=[(0, 1), (0, 2)], slope=[(0, 2)], zenith=[(1, 2)], level=[(1, 0)], azimuth=[(1, 2)]
    )
    assert error(start_values(only(FIGURE[:3], [0, 1]), readings), FIGURE[:3], 3) < 0.1


@pytest.mark.parametrize("control", [0, 4])
def test_trilateration_in_space(control):
    truth = scatter(200) * [1, 1, 40]
    start = start_values(only(truth, range(control)), observe(truth, slope=nearest(truth, 12)))
    assert (error(start, truth, 3) if control else shape_error(start, truth, 3, mirror=True)) < 10
    assert start.mirrored == (not control)


def test_loose_points_and_islands_stay_unplaced():
    truth = scatter(9)
    distances = [*all_pairs(range(4)), (3, 4), *all_pairs(range(6, 9))]
    for control in ([], [0, 1, 2]):
        start = start_values(only(truth, control), observe(truth, distance=distances, direction=[(0, 1), (0, 5)]))
        assert np.isnan(start.coordinates[:, 0]).tolist() == [False] * 4 + [True] * 5
        assert not start.flips


def test_piece_tied_by_single_distances():
    """The piece shares no point with the control, so nothing can be constructed."""
    truth = scatter(7, 4)
    ties = [(0, 4), (1, 5), (2, 6), (3, 4), (0, 6)]
    readings = observe(truth, distance=[*all_pairs([4, 5, 6]), *ties], angle=[(4, 5, 6)])
    assert error(start_values(only(truth, range(4)), readings), truth) < 0.5


FLIPS = {
    "point": (range(3), {"distance": [*all_pairs(range(5)), (0, 5), (1, 5), (5, 1)]}, [5], [0, 1]),
    "piece": (range(3), {"distance": all_pairs([0, 1, 3, 4, 5])}, [3, 4, 5], [0, 1]),
    "network": (range(2), {"distance": all_pairs(range(6))}, [2, 3, 4, 5], [0, 1]),
    "space": (range(5), {"slope": [(0, 5), (1, 5), (2, 5)]}, [5], [0, 1, 2]),
}


@pytest.mark.parametrize("name", FLIPS)
def test_flip_is_named(name):
    control, sights, points, hinge = FLIPS[name]
    start = start_values(only(FIGURE, control), observe(FIGURE, **sights))
    assert flipped(start) == [(points, hinge)]
    assert np.isnan(start.coordinates[points]).all()
    assert not start.mirrored


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize("name", FLIPS)
def test_one_rough_coordinate_settles_a_flip(name, whole):
    control, sights, points, _ = FLIPS[name]
    for point in points:
        given, axes = only(FIGURE, control), slice(None) if whole else 2 if name == "space" else 1
        given[point, axes] = (FIGURE[point] + [20, -25, 15])[axes]
        start = start_values(given, observe(FIGURE, **sights))
        assert not start.flips
        assert error(start, FIGURE, 3 if name == "space" else 2) < 40


def test_flip_in_a_network_with_no_coordinates():
    truth = scatter(9)
    start = start_values(only(truth), observe(truth, distance=all_pairs(range(6)) + all_pairs(range(4, 9))))
    assert flipped(start) == [([6, 7, 8], [4, 5])]
    assert start.mirrored


def test_hinged_square_is_not_settled_by_the_points_under_its_image():
    truth, pairs = grid(3)
    truth = np.vstack([truth, [[0, -200, 0], [200, -200, 0]]])
    start = start_values(only(truth), observe(truth, distance=[*pairs, *all_pairs([0, 1, 9, 10])]))
    assert flipped(start) == [([9, 10], [0, 1])]


def test_sparse_trilateration_between_distant_control():
    truth = scatter(100, 5)
    assert error(start_values(only(truth, range(3)), observe(truth, distance=nearest(truth, 6))), truth) < 1


@pytest.mark.parametrize("seed", range(4))
def test_uneven_braced_grid_with_a_bad_distance(seed):
    """No point beside the first square lies on three distances."""
    truth, pairs = grid(6, 20)
    readings = observe(truth, seed, distance=pairs)
    readings.value[7 + 13 * seed] *= 1.3
    assert shape_error(start_values(only(truth), readings), truth, mirror=True) < 1
