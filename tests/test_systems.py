"""What differs between systems and between versions of the libraries. Each fault is provoked on any system."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import adjust
from adjust.__main__ import _expanded
from adjust.core.threads import available_memory
from adjust.formats import files

ROOT = Path(__file__).parents[1]
SOURCES = {path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8") for path in ROOT.glob("adjust/**/*.py")}


def python(*arguments, **variables):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONIOENCODING"} | variables
    environment["PYTHONPATH"] = os.pathsep.join([str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])])
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, input=b"")
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_loop_of_levels_adjusts_on_any_scipy():
    result = adjust.read(ROOT / "tests/cases/scipy-minimum/levels.csv").adjust()
    heights = result.points["h"]
    # The misclosure of −1 mm is shared among three equal legs.
    assert (heights - heights["A"])[["B", "C"]].tolist() == pytest.approx([1 + 1e-3 / 3, 2 + 2e-3 / 3], abs=1e-9)


@pytest.mark.parametrize(
    ("word", "home"), [("csgraph", "adjust/core/graphs.py"), ("netCDF4.Dataset", "adjust/formats/stored/datasets.py")]
)
def test_a_library_that_needs_care_is_called_from_one_place(word, home):
    assert [name for name, text in SOURCES.items() if word in text] == [home]


def test_no_text_file_is_left_to_the_systems_encoding():
    for name, text in SOURCES.items():
        for call in (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Call)):
            function = getattr(call.func, "attr", None) or getattr(call.func, "id", None)
            modes = [word.value for word in call.args if isinstance(word, ast.Constant)]
            if function in ("read_text", "write_text") or (function == "open" and {"r", "w", "a", "x"} & set(modes)):
                assert "encoding" in [word.arg for word in call.keywords], f"{name}:{call.lineno}"


# On Linux, it is the last two that the netCDF library cannot find by itself.
@pytest.mark.parametrize("name", ["Brücke", "Мост 橋", "no\xa0break", "back\\slash"])
def test_results_and_certificates_are_stored_in_any_folder(command, networks, name):
    (folder := Path(name)).mkdir(parents=True)
    first = command("run", "network.toml", "-o", folder / "r.nc", "-o", "plain.nc", "--json").json
    assert command("show", folder / "r.nc", "--json").json["points"] == first["points"]
    xr.testing.assert_identical(xr.load_dataset(shutil.copy(folder / "r.nc", "moved.nc")), xr.load_dataset("plain.nc"))
    assert command("calibrate", networks / "calibration/baseline.toml", "-o", folder).status == 0
    assert command("show", folder / "baseline.nc").status == 0
    assert xr.load_dataset(shutil.copy(folder / "summary.nc", "moved.nc")).status.values.tolist() == ["ok"]


def test_a_redirected_report_is_utf_8(command):
    report = command("run", "network.toml").out
    assert "σ" in report
    printed = python("-m", "adjust", "run", "network.toml", LC_ALL="C", PYTHONUTF8="0", PYTHONCOERCECLOCALE="0")
    assert printed.decode().count("σ") == report.count("σ")


SCRIPT = """
import adjust
from adjust.batch import task, workers

print("started", flush=True)
workers._CAN_FORK = False
# This can be sent to a worker but not called here, so it is the workers that must do the jobs.
workers.perform = type("Perform", (), {"__reduce__": lambda _: (workers.partial, (task.perform,))})()
print(adjust.calibrate("jobs/*.toml", workers=2))
"""


def test_a_script_without_a_main_guard_runs_once(command, networks):
    jobs = shutil.copytree(networks / "calibration", Path("jobs"), ignore=shutil.ignore_patterns("edm*.toml"))
    for number in range(7):
        shutil.copy(jobs / "baseline.toml", jobs / f"copy{number}.toml")
    Path("script.py").write_text(SCRIPT, encoding="utf-8")
    assert python("script.py").decode().splitlines() == ["started", "<Batch: 8 jobs, 0 failed>"]


def test_a_pattern_stands_for_its_files(command):
    for name in ("day[2].gsi", "day[1].gsi"):
        Path(name).touch()
    assert _expanded("*.gsi") == _expanded("day[?].gsi") == ["day[1].gsi", "day[2].gsi"]
    assert [_expanded(word) for word in ("*", "*.rw5", "a*x+0.5")] == [["*"], ["*.rw5"], ["a*x+0.5"]]


def test_the_free_memory_is_known():
    assert 1e7 < available_memory() < 1e14


def test_a_project_may_part_its_folders_with_backslashes(command):
    expected = command("run", "network.toml", "--json").json["points"]
    Path("new").mkdir()
    Path("observations.csv").rename("new/observations.csv")
    project = Path("network.toml").read_text(encoding="utf-8")
    Path("network.toml").write_text(project.replace('"observations.csv"', r"'new\observations.csv'"), "utf-8")
    assert command("run", "network.toml", "--json").json["points"] == expected
    # Between double quotes, \\o is no valid escape and \\n is a line break.
    for name in (r'"new\observations.csv"', r'"data\new.csv"'):
        Path("network.toml").write_text(project.replace('"observations.csv"', name), "utf-8")
        found = command("run", "network.toml")
        assert (found.status, "single quotes" in found.err) == (2, True), found.err


@pytest.mark.parametrize("name", ["nul.txt", "COM1.csv", "day:1.nc", "why?.html"])
def test_a_name_that_windows_reserves_is_refused_there(command, monkeypatch, name):
    monkeypatch.setattr(files, "_ON_WINDOWS", True)
    found = command("run", "network.toml", "-o", name)
    assert (found.status, "Windows does not allow" in found.err) == (2, True), found.err


def test_a_file_that_another_program_holds_is_named_and_kept(command, monkeypatch):
    def held(*_):
        raise PermissionError(13, "Access is denied")

    Path("out.csv").write_bytes(b"old")
    with Path("out.csv").open("rb"):
        if os.name != "nt":
            monkeypatch.setattr(files, "_ON_WINDOWS", True)
            monkeypatch.setattr(Path, "replace", held)
        found = command("run", "network.toml", "-o", "out.csv")
    assert (found.status, "If another program has it open" in found.err) == (2, True), found.err
    assert (Path("out.csv").read_bytes(), list(Path().glob(".adjust*"))) == (b"old", [])
