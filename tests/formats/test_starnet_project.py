"""STAR*NET projects, and the inline options that change weights and reductions. All data are simulated."""

import random
import re
from pathlib import Path

import numpy as np
import pyproj
import pytest

import adjust
from adjust.report.text import text_report
from tests.formats.test_starnet import ARCSECOND, HI, HT, SPACE, dms, level, line, slope, turned, zenith
from tests.mutation import mutated

CASES = Path(__file__).parents[1] / "cases"
PROJECT = (CASES / "starnet-project" / "job.snproj").read_text()
ANGLES = (CASES / "starnet-project" / "angles.dat").read_text()
SIGMAS = {"default": {"distance_sigma": "2 mm", "angle_sigma": "2 arcsec", "direction_sigma": "2 arcsec"}}
FOOT = 1200 / 3937


def said(result):
    return " ".join(text_report(result, whole=True).split())


def sigmas(result):
    return result.observations["sigma"].to_numpy()


@pytest.fixture
def project(tmp_path):
    """Writes the small project with other data and options. A key that it lacks is added to [Adjustment]."""

    def write(data=ANGLES, files='3 "angles.dat"', **options):
        text = PROJECT.replace('3 "angles.dat"', files)
        for key, value in options.items():
            text, found = re.subn(rf"(?m)^{key} .*", f"{key} {value}", text, count=1)
            text = text if found else text.replace("[Adjustment]", f"[Adjustment]\n{key} {value}")
        (tmp_path / "job.snproj").write_text(text, newline="\r\n")
        (tmp_path / "angles.dat").write_text(data)
        return tmp_path / "job.snproj"

    return write


def test_a_project_has_starnets_weights_and_says_what_sharing_would_change():
    result = adjust.read(CASES / "starnet-project" / "job.snproj").adjust()
    variance = 0.25 + (np.hypot(20, 5) / 100 * 0.0005 / ARCSECOND) ** 2
    assert result.summary["weighted_squares"] == pytest.approx(650 / variance, rel=1e-6)
    assert not result.warnings
    shared = adjust.read(CASES / "starnet-project" / "job.snproj", centring="shared").adjust()
    assert shared.summary["weighted_squares"] == pytest.approx(2600)
    # Four distances average their centring in STAR*NET, and not in the field.
    before, after = np.sqrt((1 + 0.25) / 4), np.sqrt(1 / 4 + 0.25)
    across = 5000 * ARCSECOND * np.sqrt([variance / 4, variance - 0.25 + 0.25 / 4])
    assert after - before < across[1] - across[0]
    assert f"from {across[0]:.2f} to {across[1]:.2f} mm (P, n). The variance factor would be 433.33" in said(result)
    assert "not in use: old trial.dat" in said(result)
    assert "would move" not in said(shared)


def test_flags_override_the_project(project):
    result = adjust.read(project(), instruments={"default": {"centring_sigma": "0 mm", "angle_sigma": "10 arcsec"}})
    assert result.adjust().summary["weighted_squares"] == pytest.approx(6.5)


def test_the_library_own_standard_errors_and_the_options_on_them(project):
    lines = "D A-P 5\nD A-P 5 0.002\n.ADDC ON\nD A-P 5 0.002\n.ADDC OFF\n.EDM PROP\nD A-P 5\n.INST spare\nD A-P 5"
    result = adjust.read(project(f"C A 0 0 ! !\nB A-P 90-00-00 !\n{lines}", edm_ppm=200)).adjust()
    expected = [np.hypot(2, 0.5), 2, np.hypot(2, 0.5), np.sqrt(1 + 1 + 0.25), np.sqrt(9 + 1 + 4)]
    np.testing.assert_allclose(1e3 * sigmas(result)[1:], expected)
    assert "lacks 'OTHER'" in said(adjust.read(project(".INST OTHER\n" + ANGLES)).adjust())


def test_a_change_of_instrument_within_a_set_keeps_its_one_orientation(project):
    data = "C A 0 0 ! !\nC B 20 0 ! !\nDB A\nDM B 0-00-00 20\n.INST SPARE\nDM P 90-00-00 5\nDE"
    result = adjust.read(project(data)).adjust()
    assert result.points.loc["P", ["e", "n"]].tolist() == pytest.approx([5, 0], abs=1e-6)
    assert sigmas(result)[2] == pytest.approx(np.hypot(5 * ARCSECOND, np.hypot(0.001, 0.002) / 5))


def test_feet_gon_and_the_orders(project):
    options = {"linear_units": "FeetUS", "angle_output_units": "GONS", "coordinate_order": "EN"}
    data = "C A 0 0 ! !\nC B 0 100 ! !\n.ORDER NE\n.ORDER\nM B-A-P 100.0 50"
    result = adjust.read(project(data, angle_station_order="From-At-To", instrument_centering_error=0, **options))
    result = result.adjust()
    assert result.points.loc["P", ["e", "n"]].tolist() == pytest.approx([50 * FOOT, 0], abs=1e-7)
    np.testing.assert_allclose(sigmas(result), [0.5e-3 * np.pi / 200, 0.001 * FOOT])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, 0.002 * np.sqrt(0.25)),
        ({"linear_units": "FeetUS"}, 0.002 * np.sqrt(0.25) * FOOT),
        ({"level_section_type": "TURNS", "level_std_err": 0.001}, 0.001 * np.sqrt(250)),
    ],
)
def test_levelling(project, options, expected):
    result = adjust.read(project("C A 1 2 10 ! ! !\nL A-B 1.5 250", adjustment_type="Lev", **options)).adjust()
    assert sigmas(result) == pytest.approx([expected], rel=1e-5)
    assert not any("turns" in warning for warning in result.warnings)


def test_elevation_differences_have_their_own_weights(project):
    options = {"3D_input_mode": "Horiz/ElevDiff", "delta_elev_ppm": 20, "vertical_centering_error": 0.003}
    data = SPACE + f"M A-B-C {dms(turned('ABC'))} 500 -10\nV C-A 10\nV C-A 10 0.004"
    result = adjust.read(project(data, adjustment_type="3D", **options)).adjust()
    total = np.sqrt(0.02**2 + 2 * 0.003**2)
    np.testing.assert_allclose(sigmas(result)[2:], [total, total, 0.004])


def test_a_2d_project_reduces_3d_data_and_scales_it(project):
    sight = f"M A-B-C {dms(turned('ABC'))} {slope('AC')} {dms(zenith('AC'))} {HI}/{HT}"
    path = project(f".3D\n{SPACE}{sight}\nE A 100 !\nL A-B 30 500", scale_factor=0.9996)
    result = adjust.read(path, curvature=False).adjust()
    assert result.between("A", "C").distance == pytest.approx(0.9996 * level("AC"), abs=1e-6)
    assert "no use for 1 observation" in said(result)


def test_a_2d_grid_job_is_reduced_from_its_project_elevation(project):
    options = {"local_or_grid_adjustment": 1, "project_elevation": 1000, "geoid_height": -30}
    path = project("C A 5000000 500000 ! !\nB A-P 90-00-00 !\nD A-P 1000", **options)
    point = adjust.read(path).adjust().points.loc["P"]
    # On the central meridian at 45° north, across which the radius is 6,388.9 km.
    assert point["e"] - 500_000 == pytest.approx(1000 * 0.9996 * 6_388_900 / (6_388_900 + 970), abs=2e-5)


@pytest.mark.parametrize("position", ["45-00-00 69-00-00", "45.0000 -69.0000"])
def test_a_position_is_put_on_the_grid_whichever_way_west_is_counted(project, position):
    path = project(
        f"P A {position} ! !\nB A-P 90-00-00 !\nD A-P 100", local_or_grid_adjustment=1, coordinate_order="EN"
    )
    # The meridian arc of GRS 80 to 45° is 4,984,944.378 m.
    expected = [500_000, 0.9996 * 4_984_944.378]
    assert adjust.read(path).adjust().points.loc["A", ["e", "n"]].tolist() == pytest.approx(expected, abs=1e-3)
    with pytest.raises(adjust.InputError, match="outside the area of the grid"):
        adjust.read(path, crs="EPSG:25832")


@pytest.mark.parametrize(("name", "height"), [("k007.toml", 100.0730), ("k014.toml", 100.0675)])
def test_the_key_refraction_keeps_its_meaning(name, height):
    result = adjust.read(CASES / "starnet-refraction" / name).adjust()
    assert result.points.at["B", "h"] == pytest.approx(height, abs=5e-5)


@pytest.mark.parametrize(("option", "half"), [("", 0.07), (".REFRACTION 0.2", 0.2), (".CURVE OFF", 0.5)])
def test_starnets_coefficient_is_half_of_ours(project, option, half):
    data = (CASES / "starnet-refraction" / "z.dat").read_text().replace("V A-B 90", f"{option}\nV A-B 270")
    path = project(data, adjustment_type="3D")
    results = [adjust.read(path)] + [adjust.read(path.with_name("angles.dat"), instruments=SIGMAS)] * bool(option)
    for network in results:
        expected = 100 + (1 - 2 * half) * 1000**2 / (2 * 6_372_000)
        assert network.adjust().points.at["B", "h"] == pytest.approx(expected, abs=2e-5)


def test_an_inline_scale_keeps_the_height_difference(project):
    ground, rise = level("AC") / 1.002, line("AC")[2]
    sight = f"A A-B-C {dms(turned('ABC'))}\nD A-C {np.hypot(ground, rise)}\nV A-C {dms(np.arctan2(ground, rise))}"
    path = project(f"{SPACE}.SCALE 1.002\n{sight}", adjustment_type="3D", scale_factor=0.999)
    point = adjust.read(path, curvature=False).adjust().points.loc["C", ["e", "n", "h"]]
    assert point.tolist() == pytest.approx([430, 480, 90], abs=2e-6)


def test_vector_factors_act_in_the_local_horizon(project):
    plain, scaled = (
        adjust.read(CASES / "starnet-gps-factor" / name, crs="EPSG:25832").adjust().points.loc["B"]
        for name in ("plain.dat", "v.gps")
    )
    options = {"gps_factor": 1, "gps_factor_alt_vert": 1, "gps_factor_horiz": 2, "gps_factor_vert": 3}
    path = project((CASES / "starnet-gps-factor" / "plain.dat").read_text(), adjustment_type="3D", **options)
    factor = pyproj.Proj("EPSG:25832").get_factors(9, 50).meridional_scale
    for point in (scaled, adjust.read(path, crs="EPSG:25832").adjust().points.loc["B"]):
        assert point[["e", "n", "h"]].tolist() == pytest.approx(plain[["e", "n", "h"]].tolist(), abs=1e-6)
        found = point[["sigma_e", "sigma_n", "sigma_h"]].tolist()
        assert found == pytest.approx([0.004 * factor, 0.004 * factor, 0.006], rel=1e-4)


@pytest.mark.parametrize("case", ["starnet-ellipse", "copyright-sign"])
def test_what_only_shapes_the_listing_gives_no_warning(case):
    result = adjust.read(CASES / case / "e.dat", instruments=SIGMAS).adjust()
    assert result.points.loc["P", ["e", "n"]].tolist() == pytest.approx([50, 0], abs=1e-3)
    assert not result.warnings


def test_preanalysis_lines_are_planned(project):
    path = CASES / "starnet-plan" / "p.dat"
    for plan in (adjust.plan(path, instruments=SIGMAS), adjust.plan(project(path.read_text()))):
        assert sorted(plan.dataset["kind"].values) == ["direction"] * 2 + ["distance"] * 3
        assert "are ignored" not in said(plan)
    assert plan.dataset["sigma"].values[2] == pytest.approx(np.hypot(0.5 * ARCSECOND, 0.0005 / 50))
    spatial = adjust.plan(project(f"{SPACE}C C 480 430 90\nM A-B-C 1.5/1.8\nDV B-C & *", adjustment_type="3D"))
    assert spatial.summary["observations"] == 4


def test_windows_paths_aliases_and_descriptions_across_files(project, tmp_path):
    (tmp_path / "Data").mkdir()
    (tmp_path / "Data" / "Control.DAT").write_text(".ORDER EN\nC A 0 0 ! ! 'Pillar # old\n.ALIAS NAME P 101")
    files = '1 "C:\\Jobs\\Mill\\data\\control.dat"\n3 ".\\ANGLES.DAT"'
    result = adjust.read(project("C B 20 0 ! !\nM A-B-101 90-00-00 5 'Nail\nD A-P 5", files)).adjust()
    assert result.points.loc["P", ["e", "n"]].tolist() == pytest.approx([5, 0], abs=1e-7)
    assert result.points.loc[["A", "P"], "description"].tolist() == ["Pillar", "Nail"]
    late = adjust.read(project(ANGLES + "\n.ALIAS NAME Q P\nM A-B-P 90-00-00 5")).adjust()
    assert "move .ALIAS up" in said(late)


def test_keys_that_may_matter_are_doubted_and_the_rest_passed_over(project):
    idle = {"converge_limit": 0.01, "vert_defl_north": 3, "gps_centering": 1, "datum_scheme": 0, "colour": 7}
    result = adjust.read(project(**idle)).adjust()
    assert not result.warnings
    assert "passed over: colour" in said(result)
    result = adjust.read(project(datum_scheme=1)).adjust()
    assert any("datum_scheme (line 4)" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"local_or_grid_adjustment": 1, "coordinate_system_name": "CA83-III"}, "snproj:9: .*'CA83-III'.*--crs"),
        ({"linear_units": "Chains"}, "snproj:6: linear_units: expected Meters"),
        ({"edm_ppm": "two"}, r"snproj:\d+: edm_ppm"),
        ({"files": '3 "lost.dat"'}, r"snproj:\d+: there is no file"),
        ({"files": '3 "..\\angles.dat"'}, "--outside-includes"),
        ({"files": '2 "angles.dat"'}, "no data file is in use"),
        ({"files": '3 "angles.dat"\n3 "Angles.dat"'}, "read twice"),
        ({"data": "C A 0 0 ! !\nX A"}, "angles.dat:2"),
    ],
)
def test_refusals(project, changes, cause):
    with pytest.raises(adjust.InputError, match=cause):
        adjust.read(project(**changes))


def test_a_project_cannot_be_listed_in_another(project):
    path = project().with_name("outer.toml")
    path.write_text('observations = "job.snproj"')
    with pytest.raises(adjust.InputError, match="list its data files"):
        adjust.read(path)


def test_among_several_files_each_scale_is_applied_once(project, tmp_path):
    texts = {"a.dat": "C A 0 0 ! !\nB A-P 90-00-00 !\nD A-P 100", "b.dat": "D A-P 100"}
    for name, text in texts.items():
        (tmp_path / name).write_text(f".2D\n.SCALE 0.999\n{text}")
    (tmp_path / "marks.csv").write_text("id,e,n\nP,100,0\n")
    own = project(texts["a.dat"], scale_factor=0.999)
    for first, keys in ((tmp_path / "a.dat", {"instruments": SIGMAS}), (own, {})):
        result = adjust.read([first, tmp_path / "b.dat", tmp_path / "marks.csv"], **keys).adjust()
        assert result.points.at["P", "e"] == pytest.approx(99.9, abs=1e-6)


def test_a_converted_project_gives_the_same_result(project, tmp_path):
    network = adjust.read(project(ANGLES + "\n.ADDC ON\nD A-P 5.002 0.002\n.INST SPARE\nD A-P 5.004"))
    network.write(tmp_path / "converted")
    again = adjust.read(tmp_path / "converted" / "network.toml").adjust()
    np.testing.assert_allclose(sigmas(again), sigmas(network.adjust()), rtol=1e-6)


def test_mutated_projects_give_a_result_or_a_refusal(project):
    options = ".ALIAS NAME P 7\n.SCALE 0.999\n.PRISM 2\n.EDM PROP\n.3D\n.REF 0.1\nDB A\nDN B 0\n.INST SPARE\n"
    data = f"{ANGLES}\n{options}DM 7 90-00-00 \\\n 5.1 80-00-00\nDE\n"
    generator, outcomes = random.Random(3), set()
    for number in range(80):
        path = project(data, adjustment_type=generator.choice(["2D", "3D"]))
        damaged = path if number % 2 else path.with_name("angles.dat")
        damaged.write_bytes(mutated(damaged.read_bytes(), generator, [b"[", b'"', b"\\", b"\n", b"-", b"\xa9", b" 0 "]))
        try:
            outcomes.add(type(adjust.read(path).adjust()))
        except (adjust.InputError, adjust.SolveError) as error:
            outcomes.add(type(error))
    assert {adjust.Result, adjust.InputError} <= outcomes
