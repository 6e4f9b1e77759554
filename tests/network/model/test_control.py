"""Control from an earlier result keeps its covariance and its sources."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import adjust
from tests.textbook import SI, coordinates, observe, point_table

OLD = {"A": [0.0, 0], "B": [1000.0, 0], "C": [1100.0, 900], "D": [-50.0, 1000]}
NEW = {"X": [500.0, 400], "Y": [450.0, 1600]}
TRUTH = OLD | NEW
FIRST = [("distance", *pair) for pair in combinations(OLD, 2)]
SECOND = [("distance", a, b) for a in NEW for b in OLD] + [("distance", "X", "Y")]


def edm(serial):
    return {"EDM": {"serial": serial, "scale_sigma": "5 ppm", "additive_sigma": "0.001 mm"}}


@pytest.mark.parametrize("fix", [{"A": "en", "B": "n"}, None], ids=["fixed", "free"])
@pytest.mark.parametrize(("serial", "ppm"), [("1", 5.0), ("2", 5 / 2**0.5)])
def test_one_edm_does_not_check_its_own_scale(tmp_path, serial, ppm, fix):
    points = point_table(OLD, fix=fix) if fix else point_table(OLD)
    adjust.Network(observe(TRUTH, FIRST, length=1e-5), points, instruments=edm("1"), **SI).adjust().write(
        tmp_path / "a.nc"
    )
    control = adjust.open_result(tmp_path / "a.nc")
    result = adjust.Network(
        observe(TRUTH, SECOND, length=1e-5), control=control, instruments=edm(serial), **SI
    ).adjust()
    line = result.between("X", "Y")
    assert 1e6 * line.sigma_distance / line.distance == pytest.approx(ppm, rel=1e-3)


@pytest.mark.parametrize("fix", [{"A": "en", "B": "n"}, None], ids=["fixed", "free"])
def test_two_steps_equal_one_joint_adjustment(backend, fix):
    table = observe(TRUTH, FIRST + SECOND, np.random.default_rng(0))
    instruments = {"EDM": {"serial": "1", "scale_sigma": "5 ppm"}}
    role = {"fix": fix} if fix else {"datum": dict.fromkeys(OLD, "en")}
    joint = adjust.Network(table, point_table(TRUTH, **role), instruments=instruments, **SI).adjust()
    control = adjust.Network(table[: len(FIRST)], point_table(OLD, **role), instruments=instruments, **SI).adjust()
    result = adjust.Network(table[len(FIRST) :], control=control, instruments=instruments, **SI).adjust(backend=backend)
    pd.testing.assert_frame_equal(coordinates(result).sort_index(), coordinates(joint), atol=1e-7, rtol=0)
    np.testing.assert_allclose(result.covariance(list(TRUTH)), joint.covariance(list(TRUTH)), atol=2e-10)
    squares = result.summary["weighted_squares"] + control.summary["weighted_squares"]
    assert squares == pytest.approx(joint.summary["weighted_squares"], rel=1e-4)
    assert result.summary["dof"] + control.summary["dof"] == joint.summary["dof"]
    assert set(result.budget("Y")) == {"EDM.distance", "EDM.scale", "upstream"}


def test_control_must_be_on_the_same_surface_and_from_other_readings():
    control = adjust.Network(observe(TRUTH, FIRST), point_table(OLD), reference_height=300, units=SI["units"]).adjust()
    with pytest.raises(adjust.InputError, match='reference_height = "300"'):
        adjust.Network(observe(TRUTH, SECOND), control=control, **SI)
    settings = {"control": control, "reference_height": "0.3 km", "units": SI["units"]}
    assert not adjust.Network(observe(TRUTH, SECOND), **settings).adjust().warnings
    assert "count twice" in adjust.Network(observe(TRUTH, FIRST[:3] + SECOND), **settings).adjust().warnings[0]
    with pytest.raises(adjust.InputError, match="count twice"):
        adjust.Network(observe(TRUTH, FIRST + SECOND), **settings)


def test_many_control_points_equal_one_joint_adjustment():
    simulation = adjust.synthetic.generate("grid", 64)
    first, second = (simulation.observations.assign(value=simulation.observations["value"] + k) for k in (0, 0.001))
    instruments = {"EDM": {"distance_sigma": "1 mm"}}
    control = adjust.Network(first, simulation.points, instruments=instruments).adjust()
    result = adjust.Network(second, control=control, instruments=instruments).adjust()
    joint = adjust.Network(pd.concat([first, second]), simulation.points, instruments=instruments).adjust()
    pd.testing.assert_frame_equal(coordinates(result).sort_index(), coordinates(joint).sort_index(), atol=1e-7, rtol=0)


def test_control_is_refused_where_it_would_count_twice():
    table = observe(TRUTH, FIRST)
    control = adjust.Network(table, point_table(OLD, fix={"B": "en", "C": "e"}), **SI).adjust()
    with pytest.raises(adjust.InputError, match="count twice"):
        adjust.Network(table[::-1], control=control, **SI)
    with pytest.raises(adjust.InputError, match="cannot be fixed or weighted here too"):
        adjust.Network(observe(TRUTH, SECOND), point_table(OLD, fix={"A": "en"}), control=control, **SI)


def test_control_and_epochs_must_have_the_same_scale_factor():
    points = pd.DataFrame({"id": ["A", "B", "C"], "e": [0, 100, 50], "n": [0, 0, 80], "fix": ["en", "en", ""]})
    lines = pd.DataFrame({"from": ["A", "B"], "to": "C", "distance": 94.34, "sigma": "2 mm"})
    on_grid = adjust.Network(lines, points, scale_factor=0.9996).adjust()
    later = lines.assign(distance=94.341)
    with pytest.raises(adjust.InputError, match="scale_factor"):
        adjust.Network(later, control=on_grid)
    with pytest.raises(adjust.InputError, match="scale_factor"):
        adjust.compare(on_grid, adjust.Network(later, points).adjust())
