"""Faults that show only in large, regular or weak networks."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import adjust
from adjust.synthetic import generate
from tests.textbook import SI, coordinates, observe, point_table

pytestmark = pytest.mark.slow


def test_a_scale_error_does_not_move_a_free_network():
    simulation = generate("grid", 3600, datum="free", shared=False)
    assert len(simulation.observations) > 14_000
    plain, scaled = (
        simulation.network(instruments={"EDM": {"distance_sigma": "1 mm", **keys}}).adjust()
        for keys in ({}, {"scale_sigma": "50 ppm"})
    )
    assert np.abs(coordinates(scaled) - coordinates(plain))[["e", "n"]].max(axis=None) < 1e-5
    diagonal, without = scaled.between("P1", "P3600"), plain.between("P1", "P3600")
    assert diagonal.sigma_distance >= 50e-6 * diagonal.distance
    assert diagonal.sigma_distance == pytest.approx(np.hypot(50e-6 * diagonal.distance, without.sigma_distance))


def test_round_start_coordinates_give_the_same_answer(backend):
    simulation = generate("grid", 400)
    rounded = simulation.points.copy()
    nodes = (simulation.truth / 200).round() * 200
    table = simulation.observations.copy()
    lines = nodes.loc[table["to"]].to_numpy() - nodes.loc[table["from"]].to_numpy()
    table["value"] = np.hypot(*lines.T) + np.random.default_rng(0).normal(0, 1e-3, len(table))
    rounded[["e", "n"]] = nodes.to_numpy()
    perturbed = rounded.copy()
    perturbed.loc[rounded["fix"].isna(), ["e", "n"]] += np.random.default_rng(1).uniform(-3, 3, (396, 2))
    results = [
        adjust.Network(table, points, **simulation.settings).adjust(backend=backend) for points in (rounded, perturbed)
    ]
    pd.testing.assert_frame_equal(*map(coordinates, results), atol=1e-8, rtol=0)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_twenty_thousand_unknowns_form_no_dense_matrix():
    """A dense normal matrix alone would take 3.2 GB."""
    script = """
import adjust
data = adjust.synthetic.generate("grid", 10_004).network().adjust().dataset
print(int((data.sigma_e > 0).sum()), open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    points, kilobytes = map(int, subprocess.check_output([sys.executable, "-c", script]).split())
    assert points == 9996
    assert kilobytes < 500_000


@pytest.mark.parametrize("approximate", [True, False])
def test_an_open_traverse_of_a_thousand_legs_is_weak_but_not_singular(backend, approximate):
    legs, side, angle = 1000, 100.0, 1e-5
    truth = {f"T{k}": [side * k, 0.0] for k in range(-1, legs + 1)}
    lines = [
        line
        for k in range(legs)
        for line in (("angle", f"T{k}", f"T{k + 1}", {"back": f"T{k - 1}"}), ("distance", f"T{k}", f"T{k + 1}"))
    ]
    points = point_table(truth, fix={"T-1": "en", "T0": "en"})
    table = observe(truth, lines, np.random.default_rng(0), angle=angle)
    result = adjust.Network(table, points if approximate else points[:2], **SI).adjust(backend=backend)
    assert result.summary["observations"] == 2 * legs
    headings = np.pi / 2 + np.cumsum(table["value"][::2].to_numpy() - np.pi)
    steps = table["value"][1::2].to_numpy() * np.array([np.sin(headings), np.cos(headings)])
    end = result.dataset.sel(point=f"T{legs}")
    np.testing.assert_allclose([end.e, end.n], steps.sum(axis=1), atol=1e-5, rtol=0)
    assert end.sigma_n == pytest.approx(angle * side * np.sqrt(np.sum(np.arange(1, legs + 1) ** 2)), rel=1e-3)
    assert end.ellipse_minor == pytest.approx(1e-3 * np.sqrt(legs), rel=1e-2)
