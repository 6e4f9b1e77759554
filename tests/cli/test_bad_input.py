"""Bad input gets status 2, with file, line and cause, and nothing is written."""

import re
import shutil
from pathlib import Path

import pytest


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new, 1))


@pytest.mark.parametrize(
    ("name", "old", "new", "place", "words"),
    [
        ("observations.csv", "159.957", "NaN", "observations.csv:3", "expected a number, found 'NaN'"),
        ("observations.csv", "159.957", "inf", "observations.csv:3", "finite"),
        ("observations.csv", "159.957", "", "observations.csv:3", "value is missing"),
        ("observations.csv", "159.957", "0", "observations.csv:3", "must be positive"),
        ("observations.csv", "159.957", "-159.957", "observations.csv:3", "must be positive"),
        ("observations.csv", "159.957", "159,957", "observations.csv:3", "decimal comma"),
        ("observations.csv", "159.957", "159.957 furlong", "observations.csv:3", "unknown unit 'furlong'"),
        ("observations.csv", "B,C", "B,B", "observations.csv:3", "to itself"),
        ("observations.csv", "B,C", "B,", "observations.csv:3", "'to' is missing"),
        ("observations.csv", "distance,B,C", "distanse,B,C", "observations.csv:3", "did you mean 'distance'"),
        ("observations.csv", "distance,B,C", "direction,B,C", "observations.csv:1", "unit of its angles is not stated"),
        ("observations.csv", "957,EDM", "957,EMD", "observations.csv:3", "unknown instrument 'EMD'"),
        ("observations.csv", "instrument", "instrumnet", "observations.csv:1", "did you mean 'instrument'"),
        ("observations.csv", "value", "value [yd]", "observations.csv:1", "unknown unit 'yd'"),
        (
            "points.csv",
            "C,200,0,n",
            "C,200,0,n\nC,201,0,n",
            "points.csv:5",
            "different coordinates; first at points.csv:4",
        ),
        ("points.csv", "C,200,0,n", "C,200,,n", "points.csv:4", "is fixed in n, but that is not given"),
        ("points.csv", "C,200,0,n", "C,200,0,y", "points.csv:4", "letters from 'enh'"),
        ("points.csv", "id,e,n", "id,x,y", "points.csv:1", "need axes"),
        ("network.toml", '"2 mm"', '"2 mn"', "network.toml:8", "unknown unit 'mn'"),
        ("network.toml", '"2 mm"', "2", "network.toml:8", "needs a unit"),
        ("network.toml", '"2 mm"', "2 mm", "network.toml:8", "go in quotes"),
        ("network.toml", '"2 mm"', '"-2 mm"', "network.toml:8", "must be positive"),
        ("network.toml", '"1 mm"', '"0 mm"', "network.toml:10", "must be positive"),
        ("network.toml", "scale_sigma", "scale_sigam", "network.toml:9", "did you mean 'scale_sigma'"),
        ("network.toml", '"points.csv"', '"point.csv"', "network.toml:4", "cannot read"),
        ("network.toml", "title", 'crs = "EPSG:4326"\ntitle', "network.toml:3", "not a projected CRS"),
    ],
)
def test_a_fault_is_placed_and_explained(command, name, old, new, place, words):
    edit(name, old, new)
    outcome = command("run", "network.toml", "-o", "result.nc")
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.startswith(f"error: {place}: ")
    assert words in outcome.err
    assert not Path("result.nc").exists()


def test_faults_of_all_files_come_at_once(command):
    edit("network.toml", '"1 ppm"', '"1 ppx"')
    edit("points.csv", "200", "2oo")
    edit("observations.csv", "A,C", "A,A")
    edit("observations.csv", "159.957", "x")
    places = [line.split(": ")[1] for line in command("run", "network.toml").err.splitlines()]
    assert places == ["network.toml:9", "points.csv:4", "observations.csv:3", "observations.csv:5"]


def test_the_list_of_faults_is_capped(command):
    Path("observations.csv").write_text("from,to,distance,sigma\n" + "A,B,1,0\n" * 500)
    lines = command("run", "network.toml").err.splitlines()
    assert (len(lines), lines[-1]) == (21, "error: … and 480 more")


@pytest.mark.parametrize("content", [b"", b"kind,from,to,value\n", b"\xff\xfe\xfd", b"\0" * 20])
def test_a_table_with_no_observations(command, content):
    Path("observations.csv").write_bytes(content)
    outcome = command("run", "network.toml")
    assert outcome.status == 2
    assert "observations.csv" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "absent.toml"], "cannot read"),
        (["run", "."], "is a folder"),
        (["run", "network.toml", "--scale-sigma", "2"], "--scale-sigma: '2' needs a unit"),
        (["run", "network.toml", "--budget", "b"], "there is no point 'b'"),
        (["run", "network.toml", "-o", "result.docx"], "extension picks the format"),
        (["run", "network.toml", "-o", "absent/result.nc"], "there is no folder"),
        (["run", "network.toml", "-o", "observations.csv"], "cannot write"),
        (["run", "network.toml", "--covariance", "full"], "needs a netCDF output"),
        (["run", "network.toml", "--scale-sgima", "1ppm"], "--scale-sigma"),
        (["show", "points.csv"], "not a result"),
        (["show", "network.toml"], "`adjust run -o result.nc` makes one"),
        (["show", "."], "it is a folder"),
        (["new", "trial", "--synthetic", "grid", "--points", "1"], "at least 4"),
    ],
)
def test_a_wrong_command(command, arguments, words):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = command(*arguments)
    assert outcome.status == 2
    assert words in outcome.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_input_is_never_overwritten(command):
    Path("observations.csv").rename("observations.txt")
    edit("network.toml", "observations.csv", "observations.txt")
    assert "it is an input" in command("run", "network.toml", "-o", "observations.txt").err


def test_nor_is_the_control_of_a_reopened_result(command):
    command("run", "network.toml", "-o", "first.nc")
    Path("next.csv").write_text("from,to,distance,azimuth [deg],sigma_distance,sigma_azimuth\nB,P,10,0,1 mm,1 mgon\n")
    Path("next.toml").write_text('observations = "next.csv"\ncontrol = "first.nc"\n')
    assert command("run", "next.toml", "-o", "next.nc").status == 0
    before = Path("first.nc").read_bytes()
    assert "it is an input" in command("show", "next.nc", "-o", "first.nc").err
    assert Path("first.nc").read_bytes() == before


def test_a_results_json_is_not_called_a_damaged_certificate(command):
    command("run", "network.toml", "-o", "result.json")
    assert "give this result's .nc file" in command("show", "result.json").err


@pytest.mark.parametrize(("key", "home"), [("angle", "[units]"), ("distance_sigma", "[instruments.NAME]")])
def test_a_misplaced_key_is_told_its_table(command, key, home):
    Path("network.toml").write_text(f'{key} = "1"\n{Path("network.toml").read_text()}')
    assert f"{key}: this key belongs under {home}" in command("run", "network.toml").err


def test_a_missing_baseline_says_where_it_comes_from(command, networks):
    assert "A baseline's own job writes it" in command("calibrate", networks / "calibration/edm-2026.toml").err


def test_no_solution_is_status_3_and_names_points(command):
    Path("observations.csv").write_text("from,to,distance\nA,X,10\nB,Y,12\n")
    edit("network.toml", 'estimate = ["additive"]', "")
    outcome = command("run", "network.toml", "-o", "result.nc")
    assert outcome.status == 3
    assert "X" in outcome.err
    assert not Path("result.nc").exists()


@pytest.mark.parametrize(
    ("job", "file", "place", "key", "word"),
    [
        ("run", "four-pillars/network.toml", "", "axes", "ne"),
        ("run", "four-pillars/network.toml", "units.", "angle", "gon"),
        ("calibrate", "calibration/baseline.toml", "", "variance", "aposteriori"),
        ("evaluate", "gauge-block/budget.toml", "", "digits", "gum"),
    ],
)
def test_a_choice_in_capitals_means_the_same(command, networks, job, file, place, key, word):
    source, printed = networks / file, []
    path = shutil.copytree(source.parent, Path("copy")) / source.name
    for spelling in (word, word.upper()):
        path.write_text(f'{place}{key} = "{spelling}"\n{source.read_text()}')
        report, numbers = command(job, path), command(job, path, "--json")
        assert report.status == numbers.status == 0
        # The two files differ, and so do their checksums.
        printed.append(re.sub("[0-9a-f]{64}", "", report.out + numbers.out))
    assert printed[0] == printed[1]
