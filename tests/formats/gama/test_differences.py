"""Files on which Gama has a rule of its own: the same answer, or a warning. The data is invented."""

from pathlib import Path

import pytest

import adjust

CASES = Path(__file__).parents[2] / "cases"


def adjusted(tmp_path, case, old, new):
    text = (CASES / case).read_text()
    assert old in text
    (tmp_path / "job.gkf").write_text(text.replace(old, new))
    return adjust.read(tmp_path / "job.gkf").adjust()


def test_readings_that_are_set_aside_still_give_start_values():
    result = adjust.read(CASES / "gama-set-aside/a.gkf").adjust()
    # Gama's answer.
    assert result.points.loc["S", ["n", "e", "h"]].tolist() == pytest.approx([291.000, 505.001, 21.500], abs=6e-4)
    assert result.summary["dof"] == 4


def test_the_users_rough_position_comes_before_that_of_unused_readings(tmp_path):
    (tmp_path / "rough.csv").write_text("id,e,n\nS,505,291\n")
    network = adjust.read(CASES / "gama-set-aside/a.gkf", points=tmp_path / "rough.csv")
    assert network.points.e["S"] == 505 and network.adjust().summary["dof"] == 4


def test_heights_of_a_vectors_ends_are_applied_and_warned_of(tmp_path):
    network = adjust.read(CASES / "gama-vector-heights/job.gkf")
    result = network.adjust()
    assert result.points.h["B"] == pytest.approx(10 + 1.5 + 2 - 2.0)
    assert any("Gama reads them and does not apply them" in text for text in result.warnings)
    network.write(tmp_path / "copy.gkf")
    assert "_dh" not in (tmp_path / "copy.gkf").read_text()
    assert adjust.read(tmp_path / "copy.gkf").adjust().points.h["B"] == pytest.approx(11.5)


def test_observed_coordinates_do_not_move_a_fixed_point(tmp_path):
    result = adjust.read(CASES / "gama-coordinates/job.gkf").adjust()
    assert result.points.n["B"] == 100
    assert any("other values for the fixed B (line 6)" in text for text in result.warnings)
    assert adjusted(tmp_path, "gama-coordinates/job.gkf", 'x="100" y="0" z', "z").points.n["B"] == pytest.approx(100.02)


def test_the_last_coordinates_of_a_point_count(tmp_path):
    result = adjust.read(CASES / "gama-coordinates/twice.gkf").adjust()
    assert result.points.n["C"] == pytest.approx((70.711**2 - 70.712**2 + 100**2) / 200, abs=1e-6)
    assert not any("given again" in text for text in result.warnings)
    result = adjusted(tmp_path, "gama-coordinates/twice.gkf", 'id="C" x="50.1" y="50"', 'id="B" x="100.1" y="0"')
    assert result.points.n["B"] == pytest.approx(100.1)
    assert any("the last ones count, as in Gama: B" in text for text in result.warnings)
