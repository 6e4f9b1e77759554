"""Networks under the full D(ΔX), against the dense textbook adjustment."""

from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest

import adjust
from tests.textbook import SI, adjust_densely, assert_agrees, exact, jacobian, observe, point_table

TRUTH = {
    "A": [0.0, 0, 100],
    "B": [600.0, 40, 130],
    "C": [650.0, 500, 90],
    "D": [-30.0, 420, 160],
    "E": [280.0, 190, 110],
    "F": [330.0, 800, 125],
}
PLAN = {name: position[:2] for name, position in TRUTH.items()}
FIXED = {"A": "en", "B": "en"}
TWO_EDMS = {
    "one": {"additive_sigma": "2 mm", "scale_sigma": "3 ppm"},
    "two": {"additive_sigma": "1 mm", "scale_sigma": "5 ppm"},
}


def distances(seed):
    lines = [
        ("distance", *pair, {"instrument": "one" if k % 3 else "two", "group": "monday" if k < 9 else "tuesday"})
        for k, pair in enumerate(permutations(PLAN, 2))
    ]
    table = observe(PLAN, lines, np.random.default_rng(seed))
    table["value"] += np.where(table["instrument"] == "one", 0.002, -0.001)
    return table


def rough(truth, seed=0, keep="AB"):
    random = np.random.default_rng(seed)
    return {name: at + random.uniform(-0.5, 0.5, len(at)) * (name not in keep) for name, at in truth.items()}


def unknowns(points, axes="en"):
    return [f"{point}.{axis}" for point in points for axis in axes]


def effects(table, computed):
    one, two, monday = table["instrument"] == "one", table["instrument"] == "two", table["group"] == "monday"
    return {
        "one.additive": 2e-3 * one,
        "one.scale": 3e-6 * one * computed,
        "two.additive": 1e-3 * two,
        "two.scale": 5e-6 * two * computed,
        "air.scale": 2e-6 * monday * computed,
    }


def full_covariance(table, without=(), factor=1.0):
    def covariance(computed, _):
        shared = [np.outer(effect, effect) for name, effect in effects(table, computed).items() if name not in without]
        return factor * np.diag(table["sigma"] ** 2) + sum(shared)

    return covariance


def network(table, points, instruments=TWO_EDMS):
    air = {"air": {"scale_sigma": "2 ppm", "where": {"group": "monday"}}}
    return adjust.Network(table, points, instruments=instruments, shared=air, **SI)


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_two_instruments_and_a_day_of_air(backend, seed, free):
    table, start = distances(seed), rough(PLAN, seed)
    result = network(table, point_table(start) if free else point_table(start, fix=FIXED)).adjust(backend=backend)
    dense = adjust_densely(table, start, unknowns(PLAN if free else "CDEF"), full_covariance(table))
    assert_agrees(result, dense)
    assert result.summary["defect"] == 3 * free

    row = dense.gain[dense.names.index("F.n")]
    expected = {name: abs(row @ effect) for name, effect in effects(table, table["value"] - dense.residuals).items()}
    for name in TWO_EDMS:
        expected[f"{name}.distance"] = np.linalg.norm((row * table["sigma"])[table["instrument"] == name])
    assert {name: axes["n"] for name, axes in result.budget("F").items()} == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("free", [False, True])
def test_weighted_estimator_still_propagates_the_shared_errors(backend, free):
    table, start = distances(3), rough(PLAN)
    points = point_table(start) if free else point_table(start, fix=FIXED)
    names, covariance = unknowns(PLAN if free else "CDEF"), full_covariance(table)
    result = network(table, points).adjust(estimator="weighted", backend=backend)
    dense = adjust_densely(table, start, names, covariance, weights=np.diag(table["sigma"] ** -2))
    assert_agrees(result, dense, tests=False)
    best = adjust_densely(table, start, names, covariance)
    assert result.summary["weighted_squares"] == pytest.approx(best.weighted_squares, rel=1e-5)


def test_estimated_errors_replace_their_sources():
    table, start = distances(4), rough(PLAN)
    instruments = TWO_EDMS | {"one": TWO_EDMS["one"] | {"estimate": ["additive", "scale"]}}
    result = network(table, point_table(start, fix=FIXED), instruments).adjust()
    one = (table["instrument"] == "one").to_numpy()
    dense = adjust_densely(
        table,
        start,
        [*unknowns("CDEF"), "one.additive_error", "one.scale_error"],
        full_covariance(table, without=("one.additive", "one.scale")),
        extra=lambda computed: {"one.additive_error": 1.0 * one, "one.scale_error": computed * one},
    )
    assert_agrees(result, dense)
    with_shared = np.sqrt(np.diag(dense.covariance)[-2:] + np.array([2e-3, 3e-6]) ** 2)
    np.testing.assert_allclose(result.dataset["parameter_sigma_with_shared"], with_shared, rtol=1e-5)


def test_a_posteriori_rescales_the_readings_alone():
    table, start = distances(5).assign(sigma=4e-4), rough(PLAN)
    result = network(table, point_table(start, fix=FIXED)).adjust(variance="aposteriori")
    factor = result.summary["reading_variance_factor"]
    covariance = full_covariance(table, factor=factor)
    dense = adjust_densely(table, start, unknowns("CDEF"), covariance)
    assert_agrees(result, dense, tests=False)
    # At the fixed point, the readings' part of the squares equals its expectation.
    errors = covariance(table["value"] - dense.residuals, None)
    inverse, own = np.linalg.inv(errors), factor * np.diag(table["sigma"] ** 2)
    projected = (
        inverse - inverse @ errors @ dense.gain.T @ np.linalg.inv(dense.covariance) @ dense.gain @ errors @ inverse
    )
    scores = inverse @ dense.residuals
    assert scores @ own @ scores == pytest.approx(np.trace(projected @ own), rel=1e-4)
    assert 3 < factor < 12


def test_known_corrections_are_added():
    table = observe(PLAN, [("distance", *pair) for pair in combinations(PLAN, 2)])
    table["value"] = (table["value"] + 0.0344) / (1 + 20e-6)
    instruments = {"EDM": {"additive_correction": "-34.4 mm", "scale_correction": "20 ppm"}}
    data = adjust.Network(table, point_table(rough(PLAN), fix=FIXED), instruments=instruments, **SI).adjust().dataset
    np.testing.assert_allclose(np.column_stack([data.e, data.n]), list(PLAN.values()), atol=2e-6)
    np.testing.assert_allclose(data.reduced, data.observed + data.instrument_correction)


def test_constant_and_ppm_add_linearly():
    table = distances(0).drop(columns=["sigma", "instrument"])
    instruments = {"EDM": {"distance_sigma": "1 mm + 1.5 ppm"}}
    result = adjust.Network(table, point_table(PLAN), instruments=instruments).adjust()
    np.testing.assert_allclose(result.dataset.sigma, 1e-3 + 1.5e-6 * table["value"])


def test_weighted_control_adds_its_own_normal_equations():
    table = observe(PLAN, [("distance", *pair) for pair in combinations(PLAN, 2)])
    sigma = {"A": 0.003, "B": 0.005, "C": 0.002}
    result = adjust.Network(table, point_table(PLAN, sigma_e=sigma, sigma_n=sigma), **SI).adjust()
    design = jacobian(
        lambda y: np.array(
            [np.linalg.norm(y[2 * i : 2 * i + 2] - y[2 * j : 2 * j + 2]) for i, j in combinations(range(6), 2)]
        ),
        np.ravel(list(PLAN.values())),
    )
    prior = np.repeat([sigma.get(name, np.inf) ** -2 for name in PLAN], 2)
    expected = np.linalg.inv(design.T @ design / 1e-6 + np.diag(prior))
    np.testing.assert_allclose(result.covariance(list(PLAN)), expected, atol=1e-12)
    assert (result.summary["defect"], result.summary["dof"]) == (0, 15 + 6 - 12)


@pytest.mark.parametrize("forced", [False, True])
def test_centring_and_heights_are_common_to_a_set_up(backend, forced):
    lines = [
        (kind, station, target, {"hi": 1.5, "ht": 1.8} | ({"setup": station, "target_setup": target} if forced else {}))
        for station, target in permutations(TRUTH, 2)
        if station in "ABCE"
        for kind in ("direction", "slope", "zenith")
    ]
    table, start = observe(TRUTH, lines, np.random.default_rng(1)), rough(TRUTH)
    instrument = {"centring_sigma": "0.7 mm", "target_centring_sigma": "1.2 mm", "height_sigma": "2 mm"}
    points = point_table(start, fix={"A": "enh", "B": "en"})
    result = adjust.Network(table, points, instruments={"TS": instrument}, **SI).adjust(backend=backend)

    def loadings(at):
        columns = {}
        for number, row in enumerate(table.to_dict("records")):
            for end in ("from", "to"):
                point = row[end]
                gradient = jacobian(lambda y, row=row, point=point: np.array([exact(row, at | {point: y})]), at[point])[
                    0
                ]
                tripod = point if forced or end == "from" else (row["from"], point)
                under_instrument = point in "ABCE" if forced else end == "from"
                name, sigma = ("centring", 7e-4) if under_instrument else ("target_centring", 12e-4)
                for key, effect in (
                    ((name, tripod, "e"), sigma * gradient[0]),
                    ((name, tripod, "n"), sigma * gradient[1]),
                    (("height", tripod, end), 2e-3 * gradient[2]),
                ):
                    columns.setdefault(key, np.zeros(len(table)))[number] = effect
        return columns

    def covariance(_, at):
        return np.diag(table["sigma"] ** 2) + sum(np.outer(column, column) for column in loadings(at).values())

    names = ["B.h", *unknowns("CDEF", "enh"), *unknowns("ABCE", ["orientation"])]
    dense = adjust_densely(table, start, names, covariance)
    assert_agrees(result, dense)
    columns = loadings({name: np.array(at) for name, at in TRUTH.items()})
    for name, axis in (("centring", "e"), ("target_centring", "n"), ("height", "h")):
        row = dense.gain[names.index(f"F.{axis}")]
        share = np.linalg.norm([row @ column for key, column in columns.items() if key[0] == name])
        assert result.budget("F")[f"TS.{name}"][axis] == pytest.approx(share, rel=1e-3)


def test_mixed_kinds_with_correlated_readings(backend):
    lines = [("distance", *pair) for pair in combinations(TRUTH, 2)][::2]
    lines += [("angle", "E", b, {"back": a}) for a, b in zip("ABCFD", "BCFDA", strict=True)]
    lines += [("azimuth", "A", "F"), *(("slope", "E", target) for target in "ABCDF")]
    lines += [("level", a, b) for a, b in zip("ABCFDAE", "BCFDAEC", strict=True)]
    table, start = observe(TRUTH, lines, np.random.default_rng(2)), rough(TRUTH, keep="A")
    table["id"] = [f"r{k}" for k in range(len(table))]
    pairs = [(8, 9, -0.5), (9, 10, -0.4), (0, 13, 0.3)]
    correlations = pd.DataFrame(
        [(f"r{i}", f"r{j}", rho) for i, j, rho in pairs], columns=["first", "second", "correlation"]
    )
    matrix = np.eye(len(table))
    for i, j, rho in pairs:
        matrix[i, j] = matrix[j, i] = rho
    points = point_table(start, fix={"A": "enh"})
    result = adjust.Network(table, points, correlations=correlations, **SI).adjust(backend=backend)
    errors = matrix * np.outer(table["sigma"], table["sigma"])
    assert_agrees(result, adjust_densely(table, start, unknowns("BCDEF", "enh"), lambda *_: errors))


def test_between_propagates_to_an_unobserved_line():
    lines = [(kind, a, b) for a, b in permutations(TRUTH, 2) if a in "ABE" for kind in ("slope", "zenith")]
    table, start = observe(TRUTH, lines, np.random.default_rng(0)), rough(TRUTH)
    result = adjust.Network(table, point_table(start, fix={"A": "enh", "B": "enh"}), **SI).adjust()
    dense = adjust_densely(table, start, unknowns("CFDE", "enh"), lambda *_: np.diag(table["sigma"] ** 2))

    def line(y):
        at = {"C": y[:3], "F": y[3:6]}
        return np.array(
            [exact({"kind": kind, "from": "C", "to": "F"}, at) for kind in ("distance", "azimuth", "level")]
        )

    gradient, found = jacobian(line, dense.values), result.between("C", "F")
    assert [found.distance, found.azimuth, found.height_difference] == pytest.approx(line(dense.values), abs=1e-6)
    sigmas = [found.sigma_distance, found.sigma_azimuth, found.sigma_height_difference]
    assert sigmas == pytest.approx(np.sqrt(np.diag(gradient @ dense.covariance @ gradient.T)), rel=1e-4)
    difference = np.eye(12)[3:5] - np.eye(12)[:2]
    variances, axes = np.linalg.eigh(difference @ dense.covariance @ difference.T)
    assert [found.ellipse_minor, found.ellipse_major] == pytest.approx(np.sqrt(variances), rel=1e-4)
    assert found.ellipse_azimuth == pytest.approx(np.arctan2(*axes[:, 1]) % np.pi, abs=1e-4)


def test_vectors_are_weighted_by_their_covariances():
    random = np.random.default_rng(0)
    roots = random.normal(0, 0.004, (3, 3, 3))
    blocks, values = roots @ roots.transpose(0, 2, 1), random.normal([100, 200, 5], 0.004, (3, 3))
    columns = {f"cov_{'enh'[i]}{'enh'[j]}": blocks[:, i, j] for i in range(3) for j in range(i, 3)}
    table = pd.DataFrame({"from": "A", "to": "B", **dict(zip(["de", "dn", "dh"], values.T, strict=True)), **columns})
    result = adjust.Network(table, point_table({"A": [0, 0, 0]}, fix={"A": "enh"})).adjust()
    weights = np.linalg.inv(blocks)
    covariance = np.linalg.inv(weights.sum(axis=0))
    point = result.dataset.sel(point="B")
    np.testing.assert_allclose([point.e, point.n, point.h], covariance @ np.einsum("kij,kj->i", weights, values))
    np.testing.assert_allclose(result.covariance("B"), covariance, rtol=1e-8)


def test_levelling_is_weighted_by_the_root_of_its_length():
    table = pd.DataFrame({"from": "A", "to": "B", "level": [1.000, 1.005], "length": [1000, 4000]})
    points = pd.DataFrame({"id": ["A"], "h": [10.0], "fix": ["h"]})
    result = adjust.Network(table, points, instruments={"level": {"level_sigma": "2 mm"}}).adjust()
    assert result.dataset.h.sel(point="B") == pytest.approx(11.001)
    assert result.dataset.sigma_h.sel(point="B") == pytest.approx(0.002 * 0.8**0.5)
