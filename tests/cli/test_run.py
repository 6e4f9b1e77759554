"""The commands, as a user runs them."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from adjust.core import threads


def test_four_pillars_give_the_published_figures(command, backend):
    document = command("run", "network.toml", "--json", "--backend", backend).json
    east = [document["points"][name]["e"] for name in "ABCD"]
    assert np.diff(east) == pytest.approx([39.854925, 159.958275, 320.002975], abs=5e-7)
    assert document["points"]["B"]["sigma_e"] == pytest.approx(0.866942e-3, abs=5e-10)
    assert (document["points"]["B"]["h"], document["points"]["B"]["sigma_n"]) == (None, 0)
    assert document["parameters"] == {
        "EDM.additive_error": pytest.approx(
            {"value": -0.0013, "sigma": 0.001, "sigma_with_shared": 2.236068e-3}, abs=5e-10
        )
    }
    residuals = [1e3 * row["residual"] for row in document["observations"]]
    assert residuals == pytest.approx([0.175, 0.025, -0.175, -0.200, 0.150, 0.025], abs=5e-7)
    expected = {"observations": 6, "unknowns": 4, "defect": 0, "dof": 2, "weighted_squares": 0.125}
    expected |= {"variance_factor": 0.0625, "variance": "apriori", "backend": backend}
    assert {key: document["summary"][key] for key in expected} == pytest.approx(expected)
    first = {"kind": "distance", "from": "A", "to": "B", "observed": 39.8538, "reduced": 39.8538, "redundancy": 0.25}
    first |= {"w": 0.35, "used": True, "where": "observations.csv:2"}
    assert {key: document["observations"][0][key] for key in first} == pytest.approx(first)
    assert document["budget"]["B"]["EDM.scale"]["e"] == pytest.approx(39.854925e-6)
    assert (document["format"], document["warnings"]) == (1, [])


def test_the_stored_covariance_is_the_published_one(command):
    assert command("run", "network.toml", "-o", "result.nc").status == 0
    with xr.open_dataset("result.nc") as data:
        assert list(data.row) == ["B.e", "C.e", "D.e", "EDM.additive_error"]
        sections = np.eye(4) - np.diag([1, 1, 0], -1)
        matrix = 1e6 * sections @ data.covariance.to_numpy() @ sections.T
    published = [
        [0.751588, 0.006375, 0.262754, -0.5],
        [0.006375, 0.775587, 0.051187, -0.5],
        [0.262754, 0.051187, 0.852402, -0.5],
        # The paper has 5.0 here, as it counts σK on top of the estimate.
        [-0.5, -0.5, -0.5, 1.0],
    ]
    np.testing.assert_allclose(matrix, published, atol=5e-7)


def test_show_repeats_the_run(command):
    report = command("run", "network.toml", "-o", "result.nc", "-o", "result.json", "-o", "report.txt")
    assert report.out.split("\n")[2].startswith("PASSED")
    assert command("show", "result.nc").out == report.out
    assert command("show", "result.nc", "--json").json == json.loads(Path("result.json").read_text())
    assert "Budget of B" in command("show", "result.nc", "--budget", "B").out
    assert "519.8162" in Path("report.txt").read_text()


@pytest.mark.parametrize("example", ["monitoring", "traverse"])
def test_a_simulated_example_holds_its_truth(command, networks, example):
    document = command("run", networks / example / "network.toml", "--json").json
    truth = pd.read_csv(networks / example / "truth.csv", comment="#", index_col="id")
    points = pd.DataFrame(document["points"]).T.loc[truth.index]
    for axis in truth:
        assert all(abs(points[axis] - truth[axis]) <= 3 * points[f"sigma_{axis}"])
    for name, budget in document["budget"].items():
        assert np.linalg.norm([axes["e"] for axes in budget.values()]) == pytest.approx(points.at[name, "sigma_e"])
    assert "simulated" in document["title"]


def test_flags_give_a_gama_file_shared_errors(command, reference):
    path = reference / "gama" / "Hoepke_Distance_free.gkf"
    document = command(
        "run", path, "--additive-sigma", "2mm", "--scale-sigma", "1ppm", "-o", "result.nc", "--json"
    ).json
    points = pd.DataFrame(document["points"]).T
    # In a free network a scale error is not estimated at all: it moves each point by its distance from the centre.
    offsets = (points["e"] - points["e"].mean()).abs()
    assert {name: budget["default.scale"]["e"] for name, budget in document["budget"].items()} == pytest.approx(
        (1e-6 * offsets).to_dict(), rel=1e-4
    )


def test_a_flag_takes_a_negative_value(command):
    document = command("run", "network.toml", "--additive-correction", "-34.4mm", "--json").json
    assert document["parameters"]["EDM.additive_error"]["value"] == pytest.approx(-0.0013 - 0.0344)


def test_a_bare_table_is_a_free_network(command):
    corners = np.array([[0, 0], [300, 0], [300, 400], [0, 400]])
    rows = [f"{i},{j},{np.linalg.norm(corners[i] - corners[j])}" for i in range(4) for j in range(i)]
    Path("bare.csv").write_text("\n".join(["from,to,distance", *rows]))
    assert "--distance-sigma" in command("run", "bare.csv").err
    outcome = command("run", "bare.csv", "--distance-sigma", "1mm+1ppm", "--json")
    assert (outcome.json["summary"]["defect"], outcome.json["summary"]["dof"]) == (3, 1)
    assert "mirror image" in outcome.err


def test_a_blunder_is_named_in_the_verdict(command, networks):
    table = pd.read_csv(networks / "monitoring" / "observations.csv", comment="#")
    table.loc[3, "value"] += 0.02
    table.to_csv("observations.csv", index=False)
    for name in ("network.toml", "points.csv"):
        Path(name).write_text((networks / "monitoring" / name).read_text())
    verdict = " ".join(command("run", "network.toml").out.split("\n\n")[1].split())
    assert verdict.startswith("FAILED")
    assert "distance P1–P5 (observations.csv:5)" in verdict


def test_control_comes_from_a_stored_result(command):
    command("run", "network.toml", "-o", "upstream.nc")
    Path("more.csv").write_text("from,to,distance,sigma\nD,E,100.0,1\n")
    Path("e.csv").write_text("id,e,n,fix\nE,620,0,n\n")
    Path("more.toml").write_text('control = "upstream.nc"\nobservations = "more.csv"\npoints = "e.csv"\n')
    points = command("run", "more.toml", "--json").json["points"]
    assert points["E"]["sigma_e"] == pytest.approx(np.hypot(points["D"]["sigma_e"], 1e-3))
    assert points["D"]["sigma_e"] == pytest.approx(1e-3 * np.sqrt(2.75 + 0.5198**2), rel=1e-4)


def test_a_large_report_is_cut_short_with_a_pointer(command):
    assert command("new", "trial", "--synthetic", "railway", "--points", 500).status == 0
    outcome = command("run", "trial/network.toml", "--budget", "all", "-o", "report.txt")
    assert "-o report.txt lists all" in outcome.out
    assert outcome.out.count("\n") < 200
    assert Path("report.txt").read_text().count("Budget of") > 450
    assert "not empty" in command("new", "trial", "--synthetic", "grid").err


def test_a_factor_that_would_not_fit_is_refused_with_an_estimate(command, monkeypatch):
    command("new", "trial", "--synthetic", "grid", "--points", 10_000)
    monkeypatch.setattr(threads, "available_memory", lambda: 1e6)
    outcome = command("run", "trial/network.toml")
    assert outcome.status == 3
    assert "needs about" in outcome.err


@pytest.mark.skipif(os.name != "posix", reason="needs signals and a pseudo-terminal")
def test_ctrl_c_while_writing_leaves_the_earlier_file(command):
    command("new", "trial", "--synthetic", "grid", "--points", 6000)
    Path("result.nc").write_text("earlier")
    screen, terminal = os.openpty()
    arguments = [sys.executable, "-m", "adjust", "run", "trial/network.toml", "-o", "result.nc", "--covariance", "full"]
    shown, interrupted = b"", False
    # A test run in the background ignores Ctrl-C, and so would its children.
    options = {
        "env": os.environ | {"TERM": "xterm"},
        "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    }
    with subprocess.Popen(arguments, stderr=terminal, **options) as process:
        os.close(terminal)
        # Reading fails, or gives nothing, once the command has ended.
        with suppress(OSError), open(screen, "rb", buffering=0) as stream:
            while chunk := stream.read(4096):
                shown += chunk
                if b" %" in shown and not interrupted:
                    process.send_signal(signal.SIGINT)
                    interrupted = True
    assert process.returncode == 130, shown[-500:]
    assert b"takes 1.1" in shown
    assert b"Traceback" not in shown
    assert Path("result.nc").read_text() == "earlier"
    assert not list(Path().glob(".adjust-*"))
