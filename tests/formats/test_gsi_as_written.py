"""What instruments really write in GSI: rounded seconds, damaged words, and the bearings and scale of a grid."""

from pathlib import Path

import pytest

import adjust
from tests.formats import simulated_job as job
from tests.formats.test_gsi import Book

CASES = Path(__file__).parents[1] / "cases"
SIGMAS = {"distance_sigma": "1 mm + 1 ppm", "direction_sigma": "0.5 mgon"}


def adjusted(path, instrument=None, **keys):
    return adjust.read(CASES / path, instruments={"default": SIGMAS | (instrument or {})}, **keys).adjust()


def plan(result, point):
    return result.points.loc[point, ["e", "n"]].tolist()


def warnings(result, words):
    return [warning for warning in result.warnings if words in warning]


def test_the_simulated_job(tmp_path):
    book = Book(length="0", angle="4", width=16)
    for setup in job.SETUPS:
        book.block({11: setup.station, 88: setup.hi})
        for shot in setup.shots:
            book.block({11: shot.target, 21: shot.direction, 22: shot.zenith, 31: shot.slope, 87: shot.ht})
    (tmp_path / "job.gsi").write_text(book.text())
    job.assert_same_result(tmp_path / "job.gsi")


def test_sixty_seconds():
    result = adjusted("gsi-sixty-seconds/a.gsi")
    assert plan(result, "P1") == pytest.approx([140, 200], abs=2e-5)
    assert not warnings(result, "word")


def test_a_short_word():
    result = adjusted("gsi-short-word/a.gsi")
    assert plan(result, "P1") == pytest.approx([140, 200], abs=2e-5)
    (warning,) = warnings(result, "word")
    assert warning.startswith("a.gsi:1: word 86,")


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("31..00+00020000", "31..00+0002000", "word 31,"),
        ("31..00+00020000", "31..00+0002O000", "word 31,"),
        ("31..00+00020000", "31...00+00020000", "word 31,"),
        ("31..00+00020000", "31..00 00020000", "'31..00 00020000', after word 22"),
        ("21.322+05000000", "21.324+04561000", "word 21,"),
        ("21.322+05000000", "21.322+45000000", "word 21,"),
        ("110002+0000000Q", "1102+0000000Q", "no point id"),
        ("110002+0000000Q", "?? 110002+0000000Q", "'??': this is no word"),
        ("110002+0000000Q", "110002+0000000Q 87..10+00001500", "has this word already"),
    ],
)
def test_one_damaged_word_costs_only_itself(tmp_path, right, wrong, words):
    text = (
        "110001+0000000S 84..10+00100000 85..10+00200000 86..10+00050000 88..10+00001500\n"
        "110002+0000000Q 21.322+05000000 22.322+10000000 31..00+00020000 87..10+00001500\n"
        "110003+0000000P 21.322+10000000 22.322+10000000 31..00+00040000 87..10+00001500\n"
    )
    (tmp_path / "job.gsi").write_text(text.replace(right, wrong))
    result = adjusted(tmp_path / "job.gsi")
    assert plan(result, "P") == pytest.approx([140, 200], abs=2e-5)
    (warning,) = warnings(result, words)
    assert "job.gsi:2" in warning or "line 2" in warning


@pytest.mark.parametrize("keys", [{}, {"azimuths": "grid"}])
def test_the_circle_is_oriented_to_grid_north(keys):
    result = adjusted("gsi-grid-north/job.gsi", crs="EPSG:25832", **keys)
    assert plan(result, "B") == pytest.approx([680100, 5400000], abs=5e-4)


def test_true_north_is_the_users_word():
    assert abs(plan(adjusted("gsi-grid-north/job.gsi", crs="EPSG:25832", azimuths="true"), "B")[1] - 5400000) > 3


def test_the_scale_of_the_grid_in_the_distances():
    (warning,) = warnings(adjusted("gsi-grid-scale/job.gsi", crs="EPSG:25832"), "applied twice")
    assert 'scale_correction = "+400 ppm"' in warning
    result = adjusted("gsi-grid-scale/job.gsi", {"scale_correction": "400 ppm"}, crs="EPSG:25832")
    assert plan(result, "B") == pytest.approx([500999.6, 5400000], abs=5e-4)
    assert not warnings(result, "grid")
