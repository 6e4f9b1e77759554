"""Seeded simulations: intervals hold the truth, and tests reject true hypotheses, as often as they claim."""

from dataclasses import replace

import numpy as np
import pytest

from adjust.calibration.procedures import calibrate_job
from adjust.formats.calibration_job import gather, read_job
from tests.calibration.pillars import LENGTHS, POSITIONS, baseline_table, readings

pytestmark = pytest.mark.slow

TRIALS = 2000


def rejections(entries):
    return {name: np.mean([not entry["tests"][name]["passed"] for entry in entries]) for name in entries[0]["tests"]}


def with_readings(job, values):
    return replace(job, observations=replace(job.observations, value=values))


def test_calibrations_on_baselines_that_carry_errors(write, tmp_path):
    own, scale, additive, ratio = 3e-4, 1e-6, 2e-3, 4e-6
    baseline_table(2e3 * np.hypot(own, scale * POSITIONS[1:])).to_csv(tmp_path / "table.csv", index=False)
    keys = {"baseline": {"file": "table.csv", "coverage_factor": 2, "scale_sigma": "1 ppm"}, "unit_length": "1.5 m"}
    path = write("job", readings(), {"distance_sigma": "0.4 mm"}, tests={"expected_correction": "2 mm"}, **keys)
    job, random, entries = read_job(gather(path, {})[0]), np.random.default_rng(0), []
    for _ in range(TRIALS):
        certified = POSITIONS * (1 + random.normal(0, scale)) + np.r_[0, random.normal(0, own, 6)]
        baseline = replace(job.baseline, positions=replace(job.baseline.positions, values=certified))
        values = (LENGTHS - additive) / (1 + ratio) + random.normal(0, 4e-4, 21)
        entries.append(calibrate_job(replace(with_readings(job, values), baseline=baseline)))
    rates = rejections(entries)
    shares = {
        name: np.mean([abs(entry[name]["value"] - truth) < 1.96 * entry[name]["sigma"] for entry in entries])
        for name, truth in (("additive_correction", additive), ("scale_correction", ratio))
    }
    with_cyclic = np.mean([bool(entry["cyclic_correction"]) for entry in entries])
    print(shares, rates, with_cyclic)
    assert list(shares.values()) == pytest.approx([0.95, 0.95], abs=0.02)
    assert [rates["sigma"], rates["correction"], with_cyclic] == pytest.approx([0.05] * 3, abs=0.02)


def test_the_three_tests_of_the_full_procedure(write):
    path = write("job", readings(), {"distance_sigma": "2 mm"}, tests={"other_s": "2 mm", "other_dof": 9})
    job, random, entries = read_job(gather(path, {})[0]), np.random.default_rng(1), []
    for _ in range(TRIALS):
        tests = replace(job.settings.tests, other_s=2e-3 * np.sqrt(random.chisquare(9) / 9))
        trial = with_readings(job, LENGTHS + random.normal(0, 2e-3, 21))
        entries.append(calibrate_job(replace(trial, settings=replace(job.settings, tests=tests))))
    print(rates := rejections(entries))
    assert rates == pytest.approx({"sigma": 0.05, "other_sample": 0.05, "correction": 0.05}, abs=0.02)
