"""Batches: failures, reruns, drift, and runs that are interrupted or lose a worker."""

import json
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import adjust
from adjust.cli import main
from tests.calibration.pillars import POSITIONS, baseline_table, readings


@pytest.fixture
def jobs(write, tmp_path):
    baseline_table(2e3 * np.hypot(1e-4, 2e-6 * POSITIONS[1:])).to_csv(tmp_path / "table.csv", index=False)
    baseline = {"file": "../table.csv", "coverage_factor": 2, "scale_sigma": "2 ppm"}

    def make(count):
        for k in range(count):
            edm = {"serial": f"S{k // 2}", "distance_sigma": "0.3 mm"}
            write(f"jobs/{k}", readings(1e-3 * k, 0, 3e-4, k), edm, baseline=baseline, date=f"{2024 + k % 2}-05-01")
        return tmp_path / "jobs"

    return make


def contents(folder):
    """Everything that a finished batch has written, with netCDF compared by its values."""
    files = {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix in (".json", ".html", ".csv")}
    return files | {
        path.name: xr.load_dataset(path, engine="netcdf4").fillna(0).to_dict(data="list")
        for path in folder.glob("[0-9]*.nc")
    }


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_bad_job_stops_no_other(jobs, tmp_path, capsys):
    folder = jobs(9)
    (folder / "3.csv").write_text("from,to,distance\n1,2,x\n")
    (folder / "5.toml").write_bytes(b"\xff not a job")
    assert main(["calibrate", str(folder), "-o", str(tmp_path / "out"), "--json"]) == 4
    out, err = capsys.readouterr()
    document = json.loads(out)
    assert document["format"] == 1
    assert [job["status"] == "ok" for job in document["jobs"]] == [k not in (3, 5) for k in range(9)]
    for job in document["jobs"]:
        assert {"job", "additive_correction", "scale_correction", "covariance", "s", "dof", "tests"} <= set(job)
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert summary["reason"][3].startswith("3.csv:2")
    assert "error: 3: 3.csv:2" in err
    assert main(["calibrate", str(folder / "3.toml")]) == 2
    assert main(["calibrate", str(folder / "x*.toml")]) == 2


def test_a_rerun_redoes_only_what_has_changed(jobs, tmp_path):
    folder = jobs(4)

    def rerun(**options):
        return [job["rerun"] for job in adjust.calibrate(folder / "*.toml", tmp_path / "out", **options).jobs]

    assert rerun(pages=False) == rerun() == [True] * 4
    assert rerun() == [False] * 4
    readings(0.5e-3).to_csv(folder / "1.csv", index=False)
    (tmp_path / "out" / "2.nc").unlink()
    assert rerun() == [False, True, True, False]
    (tmp_path / "table.csv").write_text((tmp_path / "table.csv").read_text().replace("19.1853", "19.1854"))
    assert rerun() == rerun(variance="aposteriori") == [True] * 4


def test_drift_is_free_of_the_baselines_error(jobs, tmp_path):
    folder = jobs(2)
    (earlier,) = adjust.calibrate(folder / "0.toml", tmp_path / "out").jobs
    batch = adjust.calibrate(folder / "1.toml", tmp_path / "out")
    row = batch.dataset.isel(job=0)
    assert (row.previous, row.previous_date) == ("0", "2024-05-01")
    assert row.additive_drift == pytest.approx(
        batch.jobs[0]["additive_correction"]["value"] - earlier["additive_correction"]["value"]
    )
    own = earlier["budget"]["scale_correction"]["certificate S0.distance"]
    assert row.scale_drift_sigma == pytest.approx(2**0.5 * own, rel=1e-4)
    assert row.scale_sigma > 2e-6 > 3 * row.scale_drift_sigma
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "out" / "summary.nc"), batch.dataset)


def test_a_chain_of_jobs_runs_in_its_own_order(write, tmp_path):
    baseline_table(0.01).to_csv(tmp_path / "table.csv", index=False)
    table, fine = {"file": "table.csv", "coverage_factor": 2, "correlation": 0}, {"distance_sigma": "0.1 mm"}
    write("a_customer", readings(), fine, baseline="out/b_baseline.nc")
    write("b_baseline", readings(scale=5e-6), fine | {"certificate": "out/c_reference.nc"}, procedure="baseline")
    for scale, expected in ((5e-6, 0), (15e-6, 10e-6)):
        write("c_reference", readings(scale=scale), fine, baseline=table)
        customer = adjust.calibrate(tmp_path, tmp_path / "out").jobs[0]
        assert customer["scale_correction"]["value"] == pytest.approx(expected, abs=1e-9)
    write("c_reference", readings(), fine, baseline="absent.nc")
    assert "b_baseline, which failed" in adjust.calibrate(tmp_path, tmp_path / "out").jobs[0]["reason"]


def test_another_calibration_is_never_overwritten(certify):
    certify("job", readings(sigma=1e-3), date="2025-01-01")
    assert "with the date 2025-01-01" in certify("job", readings(sigma=1e-3), date="2026-01-01", fails=True)["reason"]


def test_jobs_of_one_name_keep_their_own_certificates(write, tmp_path):
    paths = [write(f"{folder}/job", readings(size, sigma=1e-4)) for folder, size in (("a", 1e-3), ("b", 5e-3))]
    adjust.calibrate(paths, tmp_path / "out")
    values = [
        json.loads((tmp_path / "out" / f"{name}-job.json").read_text())["additive_correction"]["value"] for name in "ab"
    ]
    assert values == pytest.approx([1e-3, 5e-3], abs=2e-4)


def test_an_input_is_never_overwritten(write, tmp_path):
    readings().to_csv(tmp_path / "summary.csv", index=False)
    with pytest.raises(adjust.InputError, match="it is an input"):
        adjust.calibrate(write("job", readings(), observations="summary.csv"), tmp_path)


def test_a_page_shows_names_as_text(write, tmp_path):
    adjust.calibrate(write("job", readings(sigma=1e-3), title="<script>x</script>"), tmp_path / "out")
    page = (tmp_path / "out" / "job.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script>x" not in page
    assert page.count("→") == 21


def test_the_example_finds_its_simulated_errors(tmp_path, capsys):
    shutil.copytree(
        Path(__file__).parents[2] / "networks" / "calibration",
        tmp_path / "jobs",
        ignore=shutil.ignore_patterns("certificates"),
    )
    assert main(["calibrate", str(tmp_path / "jobs"), "-o", str(tmp_path / "jobs" / "certificates")]) == 0
    assert "3 jobs, of which 0 failed" in capsys.readouterr().out
    (entry,) = adjust.calibrate(tmp_path / "jobs" / "edm-2026.toml").jobs
    for term, truth in (
        (entry["additive_correction"], 0.7e-3),
        (entry["scale_correction"], -2.5e-6),
        (entry["cyclic_correction"]["sine_1"], 0.5e-3),
    ):
        assert term["value"] == pytest.approx(truth, abs=3 * term["sigma"])


@pytest.mark.slow
def test_a_batch_killed_midway_ends_the_same_when_rerun(jobs, tmp_path):
    folder, out = jobs(40), tmp_path / "out"
    adjust.calibrate(folder, tmp_path / "plain", workers=1)
    arguments = [sys.executable, "-m", "adjust", "calibrate", folder, "-o", out, "--workers", "2"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE) as process:
        wait_for(lambda: len(list(out.glob("*.json"))) >= 3)
        process.kill()
        # The pipe closes only when the workers have ended too.
        process.communicate(timeout=60)
    assert not (out / "summary.csv").exists()
    redone = sum(job["rerun"] for job in adjust.calibrate(folder, out).jobs)
    assert 0 < redone <= 37
    assert contents(out) == contents(tmp_path / "plain")


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same(jobs, tmp_path):
    folder, out = jobs(40), tmp_path / "out"
    adjust.calibrate(folder, tmp_path / "plain", workers=1)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        first = set(client.scheduler_info()["workers"])
        done_before = []

        def lose_a_worker():
            wait_for(lambda: any(out.glob("*.json")))
            # The workers get no file from the disk.
            folder.rename(tmp_path / "gone")
            cluster.workers[0].process.process._process.kill()
            done_before.append(len(list(out.glob("*.json"))))

        thread = threading.Thread(target=lose_a_worker)
        thread.start()
        adjust.calibrate(folder, out, scheduler=cluster.scheduler_address)
        thread.join()
        assert first - set(client.scheduler_info()["workers"])
    assert done_before[0] < 40
    assert contents(out) == contents(tmp_path / "plain")
