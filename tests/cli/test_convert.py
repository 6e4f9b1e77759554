"""`adjust convert` and `adjust new`."""

import re
from pathlib import Path

import pytest
from scipy import stats

BOOK = "from,to,distance,direction\nA,B,100.001,0\nA,C,100,100\nB,A,100,0\nB,C,141.421,350\n"


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_messages_go_to_stderr_and_json(command):
    outcome = command("convert", "network.toml", "out.gkf", "--json")
    assert outcome.json["files"] == ["out.gkf"]
    assert any("EDM.scale" in message for message in outcome.json["messages"])
    assert all(message in outcome.err for message in outcome.json["messages"])


def test_flags_are_stored(command):
    flags = ("--scale-sigma", "5ppm", "--variance", "aposteriori")
    assert command("convert", "network.toml", "out", *flags).out == ""
    stored, flagged = command("run", "out/network.toml", "--json"), command("run", "network.toml", "--json", *flags)
    assert stored.json["points"]["C"] == pytest.approx(flagged.json["points"]["C"])
    assert stored.json["points"]["C"] != pytest.approx(command("run", "network.toml", "--json").json["points"]["C"])


def test_sigmas_may_come_later(command):
    Path("book.csv").write_text(BOOK)
    for target in ("job", "job.gkf"):
        outcome = command("convert", "book.csv", target, "--angle-unit", "gon", "--json")
        assert any("no sigma yet for 8 readings" in message for message in outcome.json["messages"])
    project = Path("job/network.toml")
    assert "has no sigma" in command("run", project).err
    assert "has no sigma" in command("run", "job.gkf").err
    project.write_text(re.sub(r"# (\w+_sigma =)", r"\1", project.read_text()))
    assert command("run", project, "--json").json["summary"]["dof"] == 3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["convert", "network.toml", "network.toml"], "it is an input"),
        (["convert", "network.toml", "."], "not empty"),
        (["convert", "network.toml", "points.csv"], "expected a new or empty folder"),
        (["convert", "network.toml", "job.toml"], "job-points.csv: it exists already"),
        (["convert", "network.toml", "network.toml/job.gkf"], "no folder"),
        (["convert", "network.toml", "out", "--scale-sigma", "5"], "--scale-sigma"),
        (["convert", "network.toml", "out", "--crs", "EPSG:1"], "crs"),
        (["convert", "absent.gkf", "out"], "cannot read"),
        (["new", "out", "--points", "100"], "--points can only be used with --synthetic"),
        (["new", "out", "--no-shared"], "--no-shared"),
        (["new", "out.gkf"], "name a folder"),
        (["new", "."], "not empty"),
    ],
)
def test_a_refusal_changes_nothing(command, arguments, words):
    Path("job-points.csv").write_text("mine")
    before = contents()
    outcome = command(*arguments)
    assert outcome.status == 2
    assert words in outcome.err
    assert contents() == before
    assert not Path("out").exists()


def test_a_new_project_runs_and_finds_the_truth_it_was_simulated_from(command):
    assert command("new", "job").status == 0
    assert all("imulated" in path.read_text() for path in Path("job").iterdir())
    result = command("run", "job/network.toml", "--json", "--budget", "C").json
    assert not result["warnings"]
    assert 0.05 < stats.chi2.cdf(result["summary"]["weighted_squares"], result["summary"]["dof"]) < 0.95
    for name, truth in {"C": (1270, 5290, 109.2), "D": (1040, 5245, 97.8)}.items():
        for axis, value in zip("enh", truth, strict=True):
            assert abs(result["points"][name][axis] - value) < 3 * result["points"][name][f"sigma_{axis}"]


def test_the_keys_that_a_new_project_suggests_exist(command):
    command("new", "job")
    project = Path("job/network.toml")
    project.write_text(re.sub(r"(?m)^# (\w+ =|\[)", r"\1", project.read_text()))
    assert command("run", project).err.count("error:") == 1
    assert "earlier.nc" in command("run", project).err
