"""Index, collimation and tilt-axis errors, against a simulated theodolite and dense formulas."""

import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.spatial.transform import Rotation

import adjust
from adjust.outcome import data_of

ARCSEC = np.pi / 648_000
CASES = Path(__file__).parents[2] / "cases"
HILL = {"A": (0, 0, 0), "B": (90, 10, 25), "C": (80, 95, -20), "D": (-10, 85, 40), "E": (40, 45, 5)}
PLAIN = {name: (e, n, 0) for name, (e, n, _) in HILL.items()}
ERRORS = {"index": 12.0, "collimation": -9.0, "tilt": 15.0}
ALL = list(ERRORS)


@cache
def theodolite(line, face, index=0.0, collimation=0.0, tilt=0.0):
    """The two circles when the crosshair is on the target. At zero the telescope points up and its axis east."""

    # The line of sight is not square to the tilting axis, nor is that square to the standing axis.
    ray = Rotation.from_euler("y", -collimation * ARCSEC).apply([0, 0, 1])

    def sight(circles):
        turns = Rotation.from_euler("xyz", [-(circles[1] - index * ARCSEC), -tilt * ARCSEC, -circles[0]])
        return turns.apply(ray) - line / np.linalg.norm(line)

    azimuth, zenith = np.arctan2(*line[:2]), np.arctan2(np.hypot(*line[:2]), line[2])
    ideal = [azimuth, zenith] if face == 1 else [azimuth + np.pi, 2 * np.pi - zenith]
    return optimize.least_squares(sight, ideal, method="lm", xtol=1e-15, ftol=1e-15).x % (2 * np.pi)


def book(truth=HILL, faces=(1, 2), stations="ABC", seed=None, **errors):
    rows = []
    for a, face, b in ((a, face, b) for a in stations for face in faces for b in truth if a != b):
        line = np.subtract(truth[b], truth[a], dtype=float)
        rows.append([a, b, face, *theodolite(tuple(line), face, **errors), np.linalg.norm(line)])
    table = pd.DataFrame(rows, columns=["from", "to", "face", "direction", "zenith", "slope"])
    if seed is not None:
        noise = np.random.default_rng(seed).normal(size=(len(table), 3))
        table[["direction", "zenith", "slope"]] += noise * [ARCSEC, ARCSEC, 1e-3]
    return table


def marks(truth=HILL, fixed="AB"):
    table = pd.DataFrame.from_dict(truth, orient="index", columns=list("enh"), dtype=float).rename_axis("id")
    return table.assign(fix=["enh" * (name in fixed) for name in truth])


def network(readings, points=None, control=None, **keys):
    instrument = {"direction_sigma": "1 arcsec", "distance_sigma": "1 mm", **keys}
    points = marks() if points is None else points
    settings = {"units": {"angle": "rad"}, "curvature": False, "instruments": {"TS": instrument}}
    return adjust.Network(readings, points, control=control, **settings)


def estimates(result, column="parameter_value"):
    values = result.dataset[column].to_series()
    return {name.split(".")[1][:-6]: value / ARCSEC for name, value in values.items() if name.endswith("_error")}


def notes(result):
    return " ".join(data_of(result).record.notes)


def miss(result, truth=HILL):
    return np.abs(result.points.loc[list(truth), list("enh")].to_numpy() - list(truth.values())).max()


def test_the_three_errors_of_a_simulated_theodolite():
    result = network(book(**ERRORS).drop(columns="face"), estimate=ALL).adjust()
    assert estimates(result) == pytest.approx(ERRORS, abs=0.01)
    assert miss(result) < 1e-6 and "switch that off" not in notes(result)


@pytest.mark.parametrize("face", [1, 2])
def test_one_face_in_a_braced_network(face):
    result = network(book(faces=[face], stations=HILL, **ERRORS), marks(fixed=HILL), estimate=ALL).adjust()
    assert estimates(result) == pytest.approx(ERRORS, abs=0.02)


def test_elevations_take_the_face_of_their_direction():
    readings = book(**ERRORS)
    elevation = np.pi / 2 - np.minimum(readings["zenith"], 2 * np.pi - readings["zenith"])
    readings = readings.drop(columns="zenith").assign(elevation_angle=elevation)
    assert estimates(network(readings, estimate=["tilt"]).adjust()) == pytest.approx(ERRORS, abs=0.01)


def test_readings_that_were_booked_as_in_face_one():
    readings = book(**ERRORS)
    two = readings["face"] == 2
    readings.loc[two, "zenith"] = 2 * np.pi - readings["zenith"]
    readings.loc[two, "direction"] = (readings["direction"] + np.pi) % (2 * np.pi)
    assert estimates(network(readings, estimate=["tilt"]).adjust()) == pytest.approx(ERRORS, abs=0.01)


@pytest.mark.parametrize("zeniths", [True, False])
@pytest.mark.parametrize("kind", ["angle", "azimuth"])
def test_angles_and_azimuths(kind, zeniths):
    readings = book(**ERRORS)
    if kind == "angle":
        back = readings.groupby(["from", "face"]).transform("first")
        readings = readings.assign(back=back["to"], angle=(readings["direction"] - back["direction"]) % (2 * np.pi))
        readings = readings[readings["back"] != readings["to"]]
    else:
        readings["azimuth"] = (readings["direction"] + np.pi * (readings["face"] - 1)) % (2 * np.pi)
    readings = readings.drop(columns=["direction", "face" if zeniths else "zenith"])
    result = network(readings, marks(fixed=HILL), estimate=ALL, azimuth_sigma="1 arcsec").adjust()
    assert estimates(result) == pytest.approx({name: ERRORS[name] for name in ALL[not zeniths :]}, abs=0.02)
    copy = network(readings, marks(fixed=HILL), estimate=ALL, azimuth_sigma="1 arcsec").replace(title="Again")
    assert estimates(copy.adjust()) == pytest.approx(estimates(result), abs=1e-6)
    assert zeniths or "index error of 'TS' cannot be estimated, as it measured no zenith" in notes(result)


def test_a_given_bearing_has_no_collimation_error():
    bearing = pd.DataFrame({"from": ["A"], "to": "B", "azimuth": np.arctan2(90, 10)})
    readings = pd.concat([book(collimation=60), bearing], ignore_index=True)
    assert miss(network(readings, marks(fixed="A"), azimuth_sigma="1 arcsec").adjust()) < 1e-5


def test_without_heights_the_sights_are_level():
    readings = book(PLAIN, collimation=7).drop(columns="zenith").rename(columns={"slope": "distance"})
    points = marks(PLAIN).drop(columns="h").replace("enh", "en")
    result = network(readings, points, estimate=["tilt"]).adjust()
    assert estimates(result) == pytest.approx({"collimation": 7}, abs=1e-4)
    # Each of the 24 directions measures it once.
    assert estimates(result, "parameter_sigma")["collimation"] == pytest.approx(24**-0.5)


def test_shared_errors_against_dense_formulas():
    readings = pd.concat([book(faces=[1], stations="AB", seed=1), book(faces=[2], stations="C", seed=2)])
    sigmas = {"index": 4.0, "collimation": 3.0, "tilt": 5.0}
    result = network(readings, **{f"{name}_sigma": f"{size} arcsec" for name, size in sigmas.items()}).adjust()

    def compute(y, **errors):
        truth = HILL | dict(zip("CDE", y[:9].reshape(3, 3), strict=True))
        rows = []
        for a, b, face in readings[["from", "to", "face"]].to_numpy():
            line = np.subtract(truth[b], truth[a], dtype=float)
            circles = theodolite(tuple(line), face, **errors) - [y[9 + "ABC".index(a)], 0]
            rows += [*circles, np.linalg.norm(line)]
        return np.array(rows)

    y = np.r_[np.ravel([HILL[name] for name in "CDE"]), 0, 0, 0].astype(float)
    at_truth = compute(y)
    design = np.column_stack([(compute(y + 1e-5 * unit) - at_truth) / 1e-5 for unit in np.eye(12)])
    loadings = np.column_stack([compute(y, **{name: size}) - at_truth for name, size in sigmas.items()])
    weight = np.linalg.inv(np.diag(np.tile([ARCSEC, ARCSEC, 1e-3], 12) ** 2) + loadings @ loadings.T)
    covariance = np.linalg.inv(design.T @ weight @ design)
    gain = covariance @ design.T @ weight
    y += gain @ (readings[["direction", "zenith", "slope"]].to_numpy().ravel() - at_truth)
    points = result.points.loc[list("CDE")]
    np.testing.assert_allclose(points[list("enh")].to_numpy().ravel(), y[:9], atol=1e-6, rtol=0)
    stated = points[["sigma_e", "sigma_n", "sigma_h"]].to_numpy().ravel()
    np.testing.assert_allclose(stated, np.sqrt(np.diag(covariance))[:9], rtol=1e-3)
    for name, loading in zip(sigmas, loadings.T, strict=True):
        share = list(result.budget("D")[f"TS.{name}"].values())
        np.testing.assert_allclose(share, np.abs(gain @ loading)[3:6], atol=1e-6)


def test_a_serial_makes_the_error_one_with_that_of_the_control():
    """B is sighted from A, and then Z from B. One index error sends both sights down."""
    line = {"A": (0, 0, 0), "B": (100, 1, 0), "Z": (200, 2, 0)}

    def stage(a, b, points, control, serial):
        readings = book({name: line[name] for name in (a, b)}, [1], a).rename(columns={"direction": "azimuth"})
        return network(readings, points, control, azimuth_sigma="1 arcsec", index_sigma="10 arcsec", serial=serial)

    first = stage("A", "B", marks(line, "A")[:2], None, "7").adjust()
    for serial, variance in (("7", 2 + 20**2), ("8", 2 + 2 * 10**2)):
        second = stage("B", "Z", marks(line, "")[2:], first, serial).adjust()
        assert second.points.at["Z", "sigma_h"] == pytest.approx(100 * ARCSEC * variance**0.5, rel=1e-3)


def test_three_face_pairs_are_estimated_unasked():
    readings = book(stations="A", index=6, collimation=4)
    result = network(readings.drop(index=7)).adjust()
    assert estimates(result) == pytest.approx({"index": 6, "collimation": 4}, abs=0.01)
    assert "its index and collimation errors are estimated" in notes(result) and miss(result) < 1e-6
    assert not estimates(network(readings.drop(index=[6, 7])).adjust())
    assert not estimates(network(readings.assign(use=readings.index < 6)).adjust())
    assert list(estimates(network(readings, index_sigma=0).adjust())) == ["collimation"]
    assert list(estimates(network(readings, collimation_sigma="2 arcsec").adjust())) == ["index"]


@pytest.mark.parametrize("seed", [None, 3])
@pytest.mark.parametrize("checks", [{}, {"snoop": True}, {"robust": True}, {"backend": "scipy"}])
def test_tilt_is_dropped_on_level_sights(seed, checks):
    readings = book(PLAIN, seed=seed, **ERRORS)
    result = network(readings, marks(PLAIN), estimate=["tilt"]).adjust(**checks)
    assert estimates(result) == pytest.approx({"index": 12, "collimation": -9}, abs=0.7)
    assert "tilt error of 'TS' cannot be estimated from the readings in use, and is taken as zero" in notes(result)


def test_in_one_face_from_one_station_all_are_dropped():
    readings = book(faces=[1], stations="A", seed=4).query("to != 'B'").rename(columns={"direction": "azimuth"})
    keys = {"points": marks(fixed="A"), "azimuth_sigma": "1 arcsec", "index_sigma": "5 arcsec"}
    result, expected = network(readings, estimate=ALL, **keys).adjust(), network(readings, **keys).adjust()
    assert not estimates(result) and notes(result).count("cannot be estimated") == 3
    assert "a shared error with its index_sigma" in notes(result)
    pd.testing.assert_frame_equal(result.points, expected.points)
    with pytest.raises(adjust.SolveError, match="additive_error cannot be estimated"):
        network(readings, estimate=[*ALL, "additive"], **keys).adjust()


def test_at_one_slope_the_collimation_stays_and_the_tilt_goes():
    cone = {"A": (0, 0, 0), "B": (60, 80, 50), "C": (-30, 40, 25), "D": (80, -60, 50)}
    result = network(book(cone, stations="A", collimation=5), marks(cone), estimate=["tilt"]).adjust()
    assert estimates(result) == pytest.approx({"index": 0, "collimation": 5}, abs=0.01)


def test_the_face_pairs_go_with_the_points_that_are_left_out():
    island = {"X": (500, 0, 0), "Y": (600, 5, 9), "Z": (550, 80, 3), "W": (480, 60, -8)}
    readings = pd.concat([book(PLAIN, [1], "A", seed=5), book(island, stations="X")])
    result = network(readings, marks(PLAIN | island, "A").assign(fix=["enh", "en", *[""] * 7])).adjust()
    assert not estimates(result) and notes(result).count("cannot be estimated") == 2
    assert "switch that off" not in notes(result) and result.points.at["C", "sigma_h"] < 1e-3


def test_the_tilt_goes_with_the_only_steep_pair():
    truth = PLAIN | {"E": (40, 45, 50)}
    readings = book(truth, stations="A", seed=6)
    readings = pd.concat([readings, readings.query("face == 1")], ignore_index=True)
    job = network(readings, marks(truth), estimate=["tilt"])
    assert estimates(job.adjust())["tilt"] == pytest.approx(0, abs=3)
    result = network(readings.assign(use=readings.index != 7), marks(truth), estimate=["tilt"]).adjust(snoop=True)
    assert "tilt" not in estimates(result) and miss(result, truth) < 3e-3


@pytest.mark.parametrize(
    "keys", [{}, {"index_sigma": 0, "collimation_sigma": 0}, {"index_sigma": "9 arcsec"}, {"estimate": ["tilt"]}]
)
def test_face_misclosures_keep_their_meaning(keys):
    readings = book(seed=7, **(ERRORS if "estimate" in keys else ERRORS | {"tilt": 0}))
    table = network(readings, **keys).adjust().dataset
    one, two = (readings[readings["face"] == face].reset_index() for face in (1, 2))
    zenith = one["zenith"].to_numpy()
    expected = {
        "zenith faces": (one["zenith"] + two["zenith"] - 2 * np.pi, np.full(12, 24.0)),
        "direction faces": (
            (one["direction"] - two["direction"]) % (2 * np.pi) - np.pi,
            -18 / np.sin(zenith) + 30 * ("estimate" in keys) / np.tan(zenith),
        ),
    }
    for kind, (value, constant) in expected.items():
        chosen = table["misclosure_kind"].values == kind
        np.testing.assert_allclose(table["misclosure_value"].values[chosen], value, atol=1e-10)
        np.testing.assert_allclose(table["misclosure_constant"].values[chosen] / ARCSEC, constant, atol=1.5)
        np.testing.assert_allclose(table["misclosure_sigma"].values[chosen] / ARCSEC, 2**0.5)
        assert not table["misclosure_suspect"].values[chosen].any()


def starnet(readings):
    lines = [".UNITS METERS GONS", ".3D", ".ORDER EN", "C A 0 0 0 ! ! !", "C B 90 10 25 ! ! !"]
    for station, rows in readings.groupby("from"):
        sights = (
            f"DM {b} {hz * 200 / np.pi:.7f} {s:.5f} {z * 200 / np.pi:.7f}" for _, b, _, hz, z, s in rows.to_numpy()
        )
        lines += [f"DB {station}", *sights, "DE"]
    return "\n".join(lines)


def gama(readings):
    points = "".join(
        f'<point id="{name}" x="{n}" y="{e}" z="{h}" {"fix" if name in "AB" else "adj"}="xyz"/>'
        for name, (e, n, h) in HILL.items()
    )
    sights = "".join(
        f'<obs from="{a}"><z-angle to="{b}" val="{z * 200 / np.pi}" stdev="3"/>'
        f'<distance to="{b}" val="{s * abs(np.sin(z))}" stdev="1"/></obs>'
        for a, b, _, _, z, s in readings.to_numpy()
    )
    return f"<gama-local><network><points-observations>{points}{sights}</points-observations></network></gama-local>"


@pytest.mark.parametrize("name", ["job.dat", "job.gkf", "including.dat", "dat.toml", "including.toml", "gkf.toml"])
def test_gama_and_starnet_input_gains_no_unknowns(tmp_path, name):
    readings = book(seed=8, index=2)
    files = {"job.dat": starnet(readings), "day.txt": starnet(readings), "job.gkf": gama(readings)}
    files["including.dat"] = ".INCLUDE day.txt"
    for project, file in (("dat", "job.dat"), ("including", "including.dat"), ("gkf", "job.gkf")):
        files[f"{project}.toml"] = f'observations = "{file}"'
    for file, text in files.items():
        (tmp_path / file).write_text(text)
    keys = {"direction_sigma": "1 arcsec", "distance_sigma": "1 mm"}
    job = adjust.read(tmp_path / name, instruments={"default": keys})
    job.write(tmp_path / "project")
    bare = job.observations.drop(columns=["source_file", "source_line"])
    copies = [adjust.Network(bare, job.points, **job.settings), job.replace(title="Again")]
    result = job.adjust()
    assert not estimates(result)
    for other in (*copies, adjust.read(next((tmp_path / "project").glob("*.toml")))):
        assert other.adjust().summary["dof"] == result.summary["dof"]
        np.testing.assert_allclose(other.adjust().points["h"], result.points["h"], atol=1e-6)
    asked = adjust.read(tmp_path / name, instruments={"default": keys | {"estimate": "index"}}).adjust()
    assert estimates(asked) == pytest.approx({"index": 2}, abs=1)


def test_a_copy_keeps_its_estimates_and_gama_is_told(tmp_path):
    job = network(book(seed=9, **ERRORS), tilt_sigma="20 arcsec")
    job.write(tmp_path / "project")
    for other in (job.replace(title="Again"), adjust.read(next((tmp_path / "project").glob("*.toml")))):
        assert estimates(other.adjust()) == pytest.approx(estimates(job.adjust()), abs=1e-3)
    told = " ".join(job.write(tmp_path / "job.gkf"))
    assert "TS.tilt" in told and "cannot estimate TS.index_error" in told


@pytest.mark.parametrize("keys", [{}, {"index_sigma": "10 arcsec", "tilt_sigma": "10 arcsec"}])
@pytest.mark.parametrize("measured", [True, False])
def test_a_plan_keeps_its_faces(keys, measured, tmp_path):
    job = network(book(stations="A"), **keys)
    job.write(tmp_path / "plan")
    if not measured:
        rows = [f"{kind},A,{b},{face}" for face in "12" for b in "BCDE" for kind in ("direction", "zenith", "slope")]
        (tmp_path / "plan" / "observations.csv").write_text("\n".join(["kind,from,to,face", *rows]))
    plan, result = adjust.plan(job if measured else next((tmp_path / "plan").glob("*.toml"))), job.adjust()
    assert plan.summary["dof"] == result.summary["dof"] and not data_of(plan).record.warnings
    np.testing.assert_allclose(plan.dataset["sigma_h"], result.points["sigma_h"], rtol=1e-5)


def test_plans_and_coverage():
    readings = book(faces=[1], stations="A").rename(columns={"direction": "azimuth"})
    plan = adjust.plan(network(readings, marks(fixed="A"), azimuth_sigma="1 arcsec", index_sigma="10 arcsec"))
    assert plan.budget("E")["TS.index"]["h"] == pytest.approx(np.hypot(40, 45) * 10 * ARCSEC, rel=1e-3)
    assert adjust.simulate(plan, draws=2000).summary["coverage_h"] == pytest.approx(0.95, abs=0.02)
    both = adjust.simulate(network(book(seed=10), estimate=["tilt"]), draws=2000)
    assert both.summary["coverage_h"] == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("checks", [{}, {"snoop": True}, {"robust": True}])
def test_the_case_of_an_index_error(tmp_path, checks):
    result = adjust.read(shutil.copytree(CASES / "index-error", tmp_path / "case") / "network.toml").adjust(**checks)
    assert result.summary["global_test"] == "passed" and not result.summary["blunders"]
    assert estimates(result)["index"] == pytest.approx(6, abs=0.5)
    assert result.points.at["D", "h"] == pytest.approx(956.9197, abs=6e-5)
