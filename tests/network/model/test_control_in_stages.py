"""Jobs in stages equal their joint adjustment."""

import json
from itertools import combinations

import netCDF4
import numpy as np
import pandas as pd
import pytest

import adjust
from adjust.outcome import data_of
from tests.network.model.stages import (
    KINDS,
    STAFF,
    TRUTH,
    Roles,
    assert_joint,
    in_stages,
    job,
    jointly,
    keys_of,
    three_jobs,
)
from tests.textbook import SI, observe, point_table

ROUGH = {name: TRUTH[name] + np.random.default_rng(k).normal(0, 0.02, 3) for k, name in enumerate("ABCDE")}


def first_roles(way, axes):
    return {
        "fixed": Roles(fix={"A": axes, "E": axes}),
        "weighted": Roles(weighted=dict.fromkeys("ABE", axes)),
        "free": Roles(datum=dict.fromkeys("ABE", axes), given=ROUGH),
        "hinged": Roles(fix={"A": axes}, datum=dict.fromkeys("BE", axes), given=ROUGH),
    }[way]


@pytest.mark.parametrize("axes", KINDS)
@pytest.mark.parametrize("way", ["fixed", "weighted", "free", "hinged"])
def test_two_and_three_stages(axes, way, tmp_path):
    tables, roles = three_jobs(axes), first_roles(way, axes)
    for count, folder in ((2, None), (3, tmp_path)):
        results = in_stages(tables[:count], [roles, Roles(), Roles()][:count], axes, keys_of(axes), folder)
        assert_joint(results, jointly(tables[:count], roles, axes))


@pytest.mark.parametrize(
    ("axes", "extra", "roles", "left"),
    [
        ("en", [("azimuth", "X", "Y")], Roles(), "shift east, shift north (defect 2)"),
        ("enh", [("azimuth", "X", "Y")], Roles(), "shift east, shift north, shift in height (defect 3)"),
        ("en", [], Roles(fix={"Y": "en"}), "rotation (defect 1)"),
        ("en", [], Roles(fix={"Y": "en", "X": "en"}), None),
        ("enh", [], Roles(fix={"B": "enh", "D": "enh"}), None),
        ("en", [], Roles(weighted={"B": "en", "Y": "en"}), None),
        ("en", [], Roles(datum={"Y": "en"}), "shift east, shift north, rotation (defect 3)"),
        ("h", [], Roles(fix={"Y": "h"}), None),
    ],
)
def test_the_second_job_settles_what_it_can_of_a_free_control(axes, extra, roles, left, tmp_path):
    tables = three_jobs(axes, [(*line, {"setup": "X2"}) for line in extra])
    free = first_roles("free", axes)
    both = free | roles
    both.given = {name: place for name, place in ROUGH.items() if name not in roles.fix | roles.weighted}
    results = in_stages(tables, [free, roles, Roles()], axes, keys_of(axes), tmp_path)
    for count in (2, 3):
        assert_joint(results[:count], jointly(tables[:count], both, axes))
    for result in results[1:]:
        datum = result.summary["datum"]
        assert (
            f"Left open: {left}. Settled by least change of the control's datum" in datum
            if left
            else "Left" not in datum
        )


def moved(turn, scale=1.0, shift=(0, 0, 0)):
    matrix = np.array([[np.cos(turn), np.sin(turn), 0], [-np.sin(turn), np.cos(turn), 0], [0, 0, 1]]) * scale
    return {name: matrix @ TRUTH[name] + shift for name in "ABCDE"}


@pytest.mark.parametrize("turn", [0.3, 1.7, 3.1])
@pytest.mark.parametrize("listed", ["XY", "Y"])
@pytest.mark.parametrize("axes", ["en", "enh"])
def test_a_control_in_local_axes_is_brought_onto_fixed_points(turn, listed, axes):
    """The first job lies far off, and is turned."""
    tables = three_jobs(axes, [("azimuth", "X", "Y", {"setup": "X2"})])[:2]
    free, roles = Roles(given=moved(turn, shift=(-3e5, -5e6, 100))), Roles(fix=dict.fromkeys(listed, axes))
    results = in_stages(tables, [free, roles], axes, keys_of(axes), listed=["ABCDE", listed])
    assert_joint(results, jointly(tables, roles, axes))


@pytest.mark.parametrize(("turn", "scale"), [(0, 1.0001), (2.0, 1), (0.5, 3), (3.1, 0.1)])
def test_a_distance_and_an_azimuth_settle_a_figure_of_directions(turn, scale):
    extra = [(kind, "X", "Y", {"setup": "X2"}) for kind in ("distance", "azimuth")]
    tables = [job(1, "ABCE", "ABCDE", ["direction"]), job(2, "XBY", "BCDXY", ["direction"], extra)]
    free = Roles(datum=dict.fromkeys("ABE", "en"), given=moved(turn, scale))
    results = in_stages(tables, [free, Roles()], "en", {}, listed=["ABCDE", ""])
    assert_joint(results, jointly(tables, free, "en", shared=False, start=TRUTH))


@pytest.mark.parametrize("way", ["fixed", "free"])
@pytest.mark.parametrize("later", [True, False], ids=["estimated", "stated"])
def test_an_error_that_the_first_job_estimated(way, later, tmp_path):
    estimate = ["additive", "scale"] if way == "fixed" else ["additive"]
    tables, roles = three_jobs("en"), first_roles(way, "en")
    keys = [keys_of("en", estimate), keys_of("en", estimate * later), keys_of("en", estimate)]
    results = in_stages(tables, [roles, Roles(), Roles()], "en", keys, tmp_path)
    for count in (2, 3):
        assert_joint(results[:count], jointly(tables[:count], roles, "en", estimate=estimate))
    assert "TS.additive_error" in results[2].dataset["parameter"]
    assert any("replaces the stated sigma" in note for note in data_of(results[1]).record.notes) != later


def test_an_estimate_is_not_applied_on_top_of_a_correction():
    """The user has entered the first job's K by hand."""
    tables, keys = three_jobs("en")[:2], keys_of("en")
    keys["instruments"]["TS"]["additive_correction"] = "-2 mm"
    result = in_stages(tables, [first_roles("fixed", "en"), Roles()], "en", [keys_of("en", ["additive"]), keys])[1]
    assert any("after other corrections" in note for note in data_of(result).record.notes)


@pytest.mark.parametrize("way", ["fixed", "free"])
def test_one_common_point(way):
    """A control that is free to turn about that point does not hold the new work."""
    azimuth = [("azimuth", "X", "Y", {"setup": "X2"})]
    tables = [three_jobs("en")[0], job(2, "XY", "CXY", KINDS["en"], azimuth)]
    result = in_stages(tables, [first_roles(way, "en"), Roles()], "en", keys_of("en"))[1]
    assert result.summary["defect"] == {"fixed": 0, "free": 2}[way]
    joint = jointly(
        tables, Roles(fix={"A": "en", "E": "en"}) if way == "fixed" else Roles(fix={"C": "en", "A": "e"}), "en"
    )
    line = [joint.values[f"Y.{axis}"] - joint.values[f"X.{axis}"] for axis in "en"]
    assert result.between("X", "Y").distance == pytest.approx(np.hypot(*line), abs=1e-6)


def test_a_loose_part_on_a_free_control_is_left_out():
    first, second, _ = three_jobs("en")
    swinging = job(3, "Z", "YX", KINDS["en"])
    second = pd.concat([job(2, "B", "CDX", KINDS["en"]), swinging])
    control = in_stages([first], [first_roles("free", "en")], "en", {})[0]
    result = adjust.Network(second, Roles().table("XYZ", "en"), control=control, **SI).adjust()
    assert sorted(result.points.index) == list("BCDX")


@pytest.mark.parametrize("regular", [True, False])
def test_jobs_on_different_points_of_one_control_do_not_count_it_twice(regular, tmp_path):
    """Both hang on the line O–A of 50 mm, which cancels in a comparison."""

    def level(lines, **more):
        return adjust.Network(pd.DataFrame(lines, columns=["from", "to", "level", "sigma"]), **more).adjust()

    lines = [("O", "A", 1.0, "50 mm"), ("A", "B", 1.0, "2 mm"), ("A", "C", 2.0, "2 mm" if regular else "3 mm")]
    control = level(lines, points=pd.DataFrame({"id": ["O"], "h": 0.0, "fix": "h"}))
    control.write(tmp_path / "control.nc")
    first = level([("A", "P", 5.0, "1 mm"), ("B", "Q", 5.0, "1 mm")], control=control)
    second = level(
        [("A", "P", 5.001, "1 mm"), ("C", "Q", 4.0, "1 mm")], control=adjust.open_result(tmp_path / "control.nc")
    )
    sigma = adjust.compare(first, second).dataset["sigma_dh"].sel(point=["P", "Q"])
    np.testing.assert_allclose(1e3 * sigma, np.sqrt([2, 2 + 4 + (4 if regular else 9)]), rtol=1e-6)


def test_the_budget_names_each_error():
    result = in_stages(three_jobs("en"), [first_roles("free", "en"), Roles(), Roles()], "en", keys_of("en"))[2]
    budget = result.budget("Z")
    assert {"TS.scale", "TS.additive", "prism.additive", "upstream", "TS.distance", "TS.centring"} <= set(budget)
    assert np.hypot.reduce([share["e"] for share in budget.values()]) == pytest.approx(result.points["sigma_e"]["Z"])


def as_first_release(path):
    """The first release stored no estimates, and no checksums."""
    with netCDF4.Dataset(path, "a") as root:
        root["checksum"].setncattr("crc32", "{}")
        record = root["system"]["record"]
        text = record[:].tobytes()
        stored = json.loads(text)
        del stored["precision"]["estimates"], stored["precision"]["shapes"]["estimated"]
        record[:] = np.frombuffer(json.dumps(stored).encode().ljust(len(text)), np.uint8)
    return adjust.open_result(path)


@pytest.mark.parametrize(("way", "estimate"), [("fixed", ["scale"]), ("free", [])])
def test_estimates_are_recovered_from_a_file_of_the_first_release(way, estimate, tmp_path):
    tables, roles, keys = three_jobs("en")[:2], first_roles(way, "en"), keys_of("en", estimate)
    in_stages(tables[:1], [roles], "en", keys, tmp_path)
    control = as_first_release(tmp_path / "0.nc")
    result = adjust.Network(tables[1], control=control, **keys, **SI).adjust()
    assert_joint([control, result], jointly(tables, roles, "en", estimate=estimate))


def along_a_line(lines, noise, fix=None, **more):
    """Distances with an R of 5 ppm between points that lie due north of each other."""
    north = {"A": 0.0, "B": 2000.0, "C": 3000.0, "P": 6000.0}
    rows = [(a, b, abs(north[b] - north[a]) * (1 + 5e-6) + error) for (a, b), error in zip(lines, noise, strict=True)]
    points = pd.DataFrame(
        [(name, 0.0, north[name], axes) for name, axes in fix.items()], columns=["id", "e", "n", "fix"]
    )
    edm = {"E": {"serial": "7", "distance_sigma": "1 mm", "scale_sigma": "5 ppm"}}
    return adjust.Network(pd.DataFrame(rows, columns=["from", "to", "distance"]), points, instruments=edm, **more)


def test_the_scale_that_the_first_job_learnt_is_reported_planned_and_drawn():
    first = along_a_line(["AB", "BA", "BC"], [1e-3, 0, 0], {"A": "en", "B": "en", "C": "e"}).adjust()
    network = along_a_line(["CP", "PC"], [0, 1e-3], {"P": "e"}, control=first)
    result = network.adjust()
    # Only A–B tells of R. P is 1 km and 3 km beyond B.
    variance = 1 / (1 / 25e-12 + 2 * 2000**2 / 1e-6)
    scale = result.dataset.sel(shared_error="E.scale")
    assert scale["shared_error_value"] == pytest.approx(variance * 2000 * 0.021 / 1e-6, rel=1e-4)
    assert scale["shared_error_sigma"] == pytest.approx(variance**0.5, rel=1e-4)
    sigma = (1.5e-6 + 4000**2 * variance) ** 0.5
    assert result.points["sigma_n"]["P"] == pytest.approx(sigma, rel=1e-4)
    assert adjust.plan(network).dataset["sigma_n"].sel(point="P") == pytest.approx(sigma, rel=1e-4)
    assert adjust.simulate(network).dataset["rms_plan"].sel(point="P") == pytest.approx(sigma, rel=0.04)


def test_the_case_of_a_scale_learnt_between_fixed_points():
    at = {"A": (0, 0), "B": (2000, 0), "C": (1000, 1000), "P": (1000, 4000)}
    points = point_table(at, fix={"A": "en", "B": "en", "P": "e"})
    keys = {"instruments": {"E": {"serial": "7", "scale_sigma": "5 ppm"}}, **SI}
    one, two = (
        observe(at, [("distance", *line) for line in lines]) for lines in (["AB", "BA", "AC", "BC"], ["CP", "PC"])
    )
    result = adjust.Network(two, points[3:], control=adjust.Network(one, points[:3], **keys).adjust(), **keys).adjust()
    assert result.points["sigma_n"]["P"] == pytest.approx(2.15e-3, abs=5e-6)


def test_the_case_of_an_azimuth_on_a_free_control():
    at = {"A": (0, 0), "B": (500, 0), "C": (500, 400), "D": (0, 400), "P": (900, 200)}
    one = observe(at, [("distance", *pair) for pair in combinations("ABCD", 2)])
    two = observe(at, [*(("distance", name, "P") for name in "BCA"), ("azimuth", "A", "B")], angle=2 / 206265)
    control = adjust.Network(one, point_table(at)[:4], **SI).adjust()
    network = adjust.Network(two, point_table(at)[4:], control=control, **SI)
    result = network.adjust()
    assert 206265 * result.between("A", "P").sigma_azimuth == pytest.approx(2.06, abs=0.005)
    assert result.system().unknowns == ["P.e", "P.n", "motion[0]", "motion[1]", "motion[2]"]
    assert adjust.simulate(network).summary["coverage_plan"] == pytest.approx(0.95, abs=0.012)
    np.testing.assert_allclose(adjust.plan(network).dataset["sigma_n"], result.dataset["sigma_n"], rtol=1e-5)


def test_a_moved_point_of_a_turned_control_is_released():
    """D has gone 50 mm east since the first job, whose axes are a radian off."""
    first = in_stages([three_jobs("en")[0]], [Roles(given=moved(1.0))], "en", {})[0]
    lines = [(kind, a, b) for a in "XY" for b in "ABCD" for kind in KINDS["en"]] + [("azimuth", "X", "Y")]
    second = observe(TRUTH | {"D": TRUTH["D"] + (0.05, 0, 0)}, lines, np.random.default_rng(0))
    blunders = adjust.Network(second, control=first, **SI).adjust(snoop=True).dataset
    assert blunders["blunder_from"].values.tolist() == ["D"]
    assert [blunders[f"blunder_error_{axis}"].item() for axis in "en"] == pytest.approx([-0.05, 0], abs=0.012)


@pytest.mark.slow
def test_the_second_stage_is_tested_at_its_stated_level():
    """Levelling on a free control, with a staff whose scale error is drawn anew for each pair of jobs."""
    random, ratios, passed = np.random.default_rng(1), [], []
    for seed in range(300):
        tables = [job(1, "AB", "ABCD", ["level"], seed=seed), job(2, "X", "BCDY", ["level"], seed=seed)]
        scale = STAFF * (random.normal() - 1)
        tables = [table.assign(value=table["value"] * (1 + scale)) for table in tables]
        summary = in_stages(tables, [Roles(), Roles(fix={"X": "h", "Y": "h"})], "h", keys_of("h"))[1].summary
        assert summary["dof"] == 3
        ratios.append(summary["variance_factor"])
        passed.append(summary["global_test"] == "passed")
    assert np.mean(ratios) == pytest.approx(1, abs=3 * (2 / 900) ** 0.5)
    assert np.mean(passed) == pytest.approx(0.95, abs=0.035)


def test_an_index_error_from_the_first_jobs_face_pairs_corrects_single_faces():
    index, keys = 1e-4, {"instruments": {"TS": {"serial": "7"}}, **SI}
    one, two = job(1, "A", "BCD", ["slope", "zenith"]), job(2, "B", "X", ["slope", "zenith"])
    zeniths = one[one["kind"] == "zenith"]
    one = pd.concat([one, zeniths.assign(value=2 * np.pi - zeniths["value"])])
    one, two = (table.assign(value=table["value"] + index * (table["kind"] == "zenith")) for table in (one, two))
    roles = Roles(fix={"A": "enh"} | dict.fromkeys("BCDX", "en"))
    control = adjust.Network(one, roles.table("ABCD", "enh"), **keys).adjust()
    staged = adjust.Network(two, roles.table("X", "enh"), control=control, **keys).adjust()
    joint = adjust.Network(pd.concat([one, two]), roles.table("ABCDX", "enh"), **keys).adjust()
    assert staged.dataset["parameter_value"].sel(parameter="TS.index_error") == pytest.approx(index, abs=1e-5)
    columns = ["h", "sigma_h"]
    assert staged.points.loc["X", columns].tolist() == pytest.approx(joint.points.loc["X", columns].tolist(), abs=1e-7)


def test_a_file_of_the_first_release_that_rests_on_control(tmp_path):
    """Only the second job states the staff's error, so its file has all that is known of it."""
    tables, keys = three_jobs("h"), keys_of("h")
    whole = in_stages(tables, [first_roles("fixed", "h"), Roles(), Roles()], "h", [{}, keys, keys], tmp_path)[2]
    result = adjust.Network(tables[2], control=as_first_release(tmp_path / "1.nc"), **keys, **SI).adjust()
    np.testing.assert_allclose(
        result.points.loc["Z", ["h", "sigma_h"]].tolist(),
        whole.points.loc["Z", ["h", "sigma_h"]].tolist(),
        atol=1e-7,
        rtol=0,
    )
    assert any("rests on control itself" in note for note in data_of(result).record.notes)
