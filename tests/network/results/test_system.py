"""`Result.system`, `points` and `observations`, against dense formulas. The readings are invented."""

from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest

import adjust

FORMAT_1 = Path(__file__).parents[2] / "promises/format-1"
EAST, NORTH = np.array([0.0, 400, 380, -20, 210]), np.array([0.0, 10, 300, 320, 140])
IDS = np.array(list("ABCDE"))
START, END = np.triu_indices(5, 1)
LENGTH = np.hypot(EAST[END] - EAST[START], NORTH[END] - NORTH[START])
SHARED = {"additive_sigma": "2 mm", "scale_sigma": "5 ppm"}


def network(fix=("en", "en", "", "", ""), errors=SHARED, used=True, **keys):
    noise = np.random.default_rng(1).normal(0, 0.003, 10)
    lines = pd.DataFrame({"from": IDS[START], "to": IDS[END], "distance": LENGTH + noise, "sigma": "1 mm"})
    marks = pd.DataFrame({"id": IDS, "e": EAST, "n": NORTH, "fix": fix})
    return adjust.Network(lines.assign(use=used), marks, instruments={"edm": errors}, **keys)


def assert_rebuilds(result, weighted=False):
    system = result.system()
    a, c, u = (matrix.toarray() for matrix in (system.design, system.own_covariance, system.loadings))
    d, e = c + u @ u.T, system.datum_conditions
    weights = np.linalg.inv(c if weighted else d)
    normal = a.T @ weights @ a
    e = e * normal.max()
    inverse = np.linalg.inv(np.block([[normal, e], [e.T, np.zeros((e.shape[1],) * 2)]]))[: len(e), : len(e)]
    gain = inverse @ a.T @ weights
    stated = result.covariance().sel(row=system.unknowns, column=system.unknowns).to_numpy()
    sigma = np.sqrt(np.diag(stated))
    assert np.abs((gain @ d @ gain.T - stated) / np.outer(sigma, sigma)).max() < 1e-6
    assert len(set(system.sources)) == len(system.sources) == u.shape[1]
    assert len(system.rows) == len(a) == result.summary["observations"]
    return system


def test_the_matrices_are_those_of_the_textbook():
    used = np.arange(10) != 4
    system = assert_rebuilds(network(used=used).adjust())
    design = np.zeros((10, 5, 2))
    design[np.arange(10), END] = np.c_[EAST[END] - EAST[START], NORTH[END] - NORTH[START]] / LENGTH[:, None]
    design[np.arange(10), START] = -design[np.arange(10), END]
    assert system.unknowns == ["C.e", "C.n", "D.e", "D.n", "E.e", "E.n"]
    assert system.sources == ["edm.additive", "edm.scale"]
    assert system.rows.tolist() == np.flatnonzero(used).tolist()
    assert system.design.toarray() == pytest.approx(design[used, 2:].reshape(9, 6), abs=1e-4)
    assert system.own_covariance.toarray() == pytest.approx(1e-6 * np.eye(9))
    assert system.loadings.toarray() == pytest.approx(np.c_[np.full(9, 0.002), 5e-6 * LENGTH[used]], rel=1e-4)


@pytest.mark.parametrize("fix", [("en", "en", "", "", ""), ""])
@pytest.mark.parametrize("errors", [{}, SHARED, SHARED | {"centring_sigma": "1 mm"}])
@pytest.mark.parametrize(
    "options",
    [{}, {"variance": "aposteriori"}, {"estimator": "weighted"}, {"estimator": "weighted", "variance": "aposteriori"}],
)
def test_it_rebuilds_the_covariance_also_when_reopened(fix, errors, options, tmp_path):
    result = network(fix, errors).adjust(**options)
    result.write(tmp_path / "result.nc")
    for one in (result, adjust.open_result(tmp_path / "result.nc")):
        system = assert_rebuilds(one, "estimator" in options)
        factor = result.summary["reading_variance_factor"] or 1
        assert system.own_covariance.diagonal() == pytest.approx(1e-6 * factor, rel=1e-6)


def test_correlated_readings():
    lines = pd.DataFrame(
        {"id": ["x", "y", "z"], "from": ["A", "B", "A"], "to": ["B", "C", "C"], "level": [1, 2, 3.003]}
    )
    result = adjust.Network(
        lines.assign(sigma=["1 mm", "2 mm", "3 mm"]),
        pd.DataFrame({"id": ["A"], "h": 0.0, "fix": "h"}),
        correlations=pd.DataFrame({"first": ["x"], "second": "z", "correlation": 0.5}),
    ).adjust()
    system = assert_rebuilds(result)
    assert 1e6 * system.own_covariance.toarray() == pytest.approx(np.array([[1, 0, 1.5], [0, 4, 0], [1.5, 0, 9]]))
    assert system.design.toarray() == pytest.approx(np.array([[1, 0], [-1, 1], [0, 1]]))


def test_control_from_an_earlier_result_is_among_the_sources():
    lengths = np.hypot(EAST[2:] - 200, NORTH[2:] - 600)
    lines = pd.DataFrame({"from": IDS[2:], "to": "F", "distance": lengths, "sigma": "1 mm"})
    rough = pd.DataFrame({"id": ["F"], "e": 200.0, "n": 600.0})
    system = assert_rebuilds(adjust.Network(lines, rough, control=network().adjust()).adjust())
    assert system.unknowns == ["F.e", "F.n"]
    assert system.sources == [f"upstream[{number}]" for number in range(6)]


@pytest.mark.parametrize("name", ["pillars.nc", "traverse.nc"])
def test_a_file_of_format_1(name):
    result = adjust.open_result(FORMAT_1 / name)
    assert_rebuilds(result, result.summary["estimator"] == "weighted")


def test_a_weighted_file_without_loadings_is_refused(tmp_path):
    network().adjust(estimator="weighted").write(tmp_path / "old.nc")
    with netCDF4.Dataset(tmp_path / "old.nc", "a") as root:
        root["checksum"].setncattr("crc32", "{}")
        record = root["system"]["record"]
        record[:] = np.frombuffer(record[:].tobytes().replace(b'"loadings"', b'"not_kept"'), np.uint8)
    with pytest.raises(adjust.InputError, match="does not hold the loadings"):
        adjust.open_result(tmp_path / "old.nc").system()


def test_the_tables_are_copies_with_plain_text():
    result = network().adjust()
    points, observations = result.points, result.observations
    assert points.index.name == "id"
    assert points["fix"].to_dict() == {"A": "en", "B": "en", "C": "", "D": "", "E": ""}
    assert observations["to"].tolist() == IDS[END].tolist()
    points.loc["B", "e"], observations.loc[0, "to"] = 0.0, "elsewhere"
    assert result.points.loc["B", "e"] == 400
    assert result.observations.loc[0, "to"] == "B"


def test_heights_that_are_not_reported_have_labels_of_their_own():
    sights = {"from": ["A", "B"], "to": "C", "slope": np.hypot(LENGTH[[1, 4]], 5), "hi": 0.0, "ht": 0.0}
    lines = pd.DataFrame(sights | {"zenith [rad]": np.arctan2(LENGTH[[1, 4]], 5)})
    lines = pd.concat([lines, pd.DataFrame({"from": ["D"], "to": "E", "level": 1.0, "sigma": "1 mm"})])
    marks = pd.DataFrame({"id": IDS, "e": EAST, "n": NORTH, "h": [None] * 3 + [0, None]})
    marks["fix"] = ["en", "en", "", "enh", ""]
    errors = {"distance_sigma": "1 mm", "zenith_sigma": "2 arcsec"}
    result = adjust.Network(lines, marks, instruments={"edm": errors}).adjust()
    system = result.system()
    assert result.points.loc[["A", "B", "C"], "h"].isna().all()
    assert system.unknowns == ["floating[0]", "C.e", "C.n", "floating[1]", "E.h"]
    assert system.design.shape == (5, 5)
