"""What every raw format shares: the simulated job, and the check against the instrument's own coordinates."""

import numpy as np
import pytest

from tests.formats import simulated_job as job


def gsi(path, change=lambda setup, shot, place: place):
    def length(index, value):
        return f"{index}..06{round(value * 1e4):+017}"

    def angle(index, value):
        return "{}.324+{:011}{:02}{:02}0".format(index, *job.dms(value))

    lines = []
    for setup in job.SETUPS:
        words = map(length, (84, 85, 86, 88), (*job.TRUTH[setup.station], setup.hi))
        lines.append(f"*110001+{setup.station:0>16} {' '.join(words)}")
        for shot in setup.shots:
            place = change(setup, shot, np.array(job.recorded(setup, shot)))
            words = map(length, (31, 87, 81, 82, 83), (shot.slope, shot.ht, *place))
            angles = f"{angle(21, shot.direction)} {angle(22, shot.zenith)}"
            lines.append(f"*110001+{shot.target:0>16} {angles} {' '.join(words)}")
    path.write_text("\n".join(lines) + "\n")
    return path


def about_coordinates(result):
    return [warning for warning in result.warnings if "the instrument recorded" in warning]


def test_the_plain_table_gives_the_truth():
    result = job.expected()
    found = result.points.loc[list(job.TRUTH), ["e", "n", "h"]].to_numpy(float)
    assert found == pytest.approx(np.array(list(job.TRUTH.values())), abs=0.003)
    assert result.summary["verdict"] == "passed"


def test_gsi_gives_the_one_result(tmp_path):
    assert not about_coordinates(job.assert_same_result(gsi(tmp_path / "job.gsi")))


@pytest.mark.parametrize("shift", [(0.02, 0, 0), (0, 0.02, 0), (0, 0, 0.02)])
def test_a_recorded_target_is_checked_although_the_project_gives_the_control(tmp_path, shift):
    path = gsi(tmp_path / "job.gsi", lambda setup, shot, place: place + np.multiply(shift, shot.target == "102"))
    result = job.adjusted(path)
    (warning,) = about_coordinates(result)
    assert "1 pointing (line 16)" in warning
    assert "0.020 m from what the readings give, most for 102" in warning
    assert result.summary["verdict"] == "check"


def test_a_grids_scale_and_the_curvature_are_no_conflict(tmp_path):
    def on_grid(setup, shot, place):
        step = place - job.TRUTH[setup.station]
        return place + step * (-4e-4, -4e-4, 0) + (0, 0, 0.87 * shot.slope**2 / 12_742_000)

    (warning,) = about_coordinates(job.assert_same_result(gsi(tmp_path / "job.gsi", on_grid)))
    assert "a scale of -400 ppm" in warning
