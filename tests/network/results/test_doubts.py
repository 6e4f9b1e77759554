"""PASSED means that nothing is in doubt. The surveys here are simulated."""

import pickle
from itertools import combinations, product
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import adjust
from adjust.exceptions import Cause, Log
from adjust.network.results.look_alikes import look_alikes
from adjust.report.page import page
from adjust.report.text import text_report
from tests.textbook import SI, observe, point_table

TESTS = Path(__file__).parents[2]
AT = {"A": (0, 0, 10), "B": (200, 0, 12), "C": (180, 150, 15), "D": (-10, 160, 11)}


def survey(more=None, kinds=("distance",), held=("A", "B", "C"), lines=None, seed=1):
    at = {name: np.array(place, float) for name, place in (AT | (more or {})).items()}
    lines = lines or [pair for pair in combinations(at, 2) if pair[0] in AT]
    book = observe(at, [(kind, *pair) for pair in lines for kind in kinds], np.random.default_rng(seed))
    return book, point_table(at, fix={name: "enh" * (name in held) for name in at})


def adjusted(book, points, **keys):
    return adjust.Network(book, points, **SI, **keys).adjust()


def causes(result):
    return set(result.dataset["doubt_cause"].values) if "doubt_cause" in result.dataset else set()


def words(result):
    return " ".join(text_report(result).split())


def test_a_sound_survey_passes():
    result = adjusted(*survey({"E": (90, 70, 13)}))
    assert (result.summary["verdict"], result.warnings, causes(result)) == ("passed", [], set())
    assert 'class="verdict good"' in page(result)


def test_control_that_is_not_held(command):
    case = TESTS / "cases/control-not-held"
    arguments = ("run", case / "o.csv", "--points", case / "p.csv", "--angle-sigma=3arcsec", "--distance-sigma=2mm")
    found = command(*arguments, "--json", "-o", "r.nc").json
    assert (found["summary"]["verdict"], found["summary"]["global_test"]) == ("check", "passed")
    assert [doubt["cause"] for doubt in found["doubts"]] == ["nothing held"]
    # The line is given as 100.300 and measured as 100.001. Each end takes half.
    errors = {row["id"]: row["error_n"] for row in found["given_points"]}
    assert errors == pytest.approx({"A": -0.1495, "B": 0.1495}, abs=1e-3)
    report = command("show", "r.nc").out
    assert "CHECK." in report and "Given less adjusted" in report and "-149.5" in report and "`fix`" in report


@pytest.mark.parametrize(
    ("columns", "doubted"),
    [
        ({"datum": "enh"}, False),
        ({"fix": ["enh", "", "", ""]}, False),
        ({"sigma_e": 0.01, "sigma_n": 0.01, "sigma_h": 0.01}, False),
        ({"fix": ["h", "", "", ""]}, True),
        ({"datum": "en"}, True),
    ],
)
def test_plan_and_height_each_need_something_held(columns, doubted):
    book, points = survey(kinds=("distance", "level"))
    assert ("nothing held" in causes(adjusted(book, points.drop(columns="fix").assign(**columns)))) == doubted


def test_ids_that_differ_in_case(command):
    case = TESTS / "cases/id-case"
    arguments = ("run", case / "t.csv", "--points", case / "p.csv", "--angle-sigma=3arcsec")
    found = command(*arguments, "--distance-sigma=2mm+2ppm", "--json", "-o", "r.html").json
    assert found["summary"]["verdict"] == "check"
    named = {doubt["cause"]: doubt["subject"] for doubt in found["doubts"]}
    assert named == {"look-alike ids": "T4 and t4", "coincident points": "T4 and t4"}
    assert 'class="verdict doubt"' in Path("r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "pair",
    [
        ("T4", "t4"),
        ("CP 1", "CP1"),
        ("CP\u00a01", "CP 1"),
        ("CP\u200b1", "CP1"),
        ("1O1", "101"),
        ("Pl", "P1"),
        ("PI", "P1"),
        ("\u04121", "B1"),
        ("\u03a12", "P2"),
        ("\u04424", "\u04224"),
        ("\uff30\uff11", "P1"),
        ("e\u03011", "\u00e91"),
        ("P01", "P1"),
        ("007", "7"),
    ],
)
def test_ids_that_look_alike(pair):
    assert look_alikes(["X9", *pair, "Y\0"]) == [pair]


@pytest.mark.parametrize(
    "ids",
    [
        ["P1", "P11", "PL", "P10", "P100", "P101"],
        ["I", "II", "III", "IV", "1", "2", "11", "111"],
        [*"ABCDEFGHIJKLMNOP", *"0123456789"],
        ["1.1", "1.01", "1.10", "11", "1-11", "11-1", "10", "100"],
        ["\u03b1", "\u03b2", "A", "B"],
    ],
)
def test_ordinary_series_do_not_look_alike(ids):
    assert not look_alikes(ids)


def test_two_names_of_one_mark_are_found_and_near_marks_are_not():
    same, near = (
        [
            "coincident points" in causes(adjusted(*survey({"E": (90, 70, 13), "F": (east, 70, 13)}, seed=seed)))
            for seed in range(8)
        ]
        for east in (90, 90.02)
    )
    assert all(same) and not any(near)


@pytest.mark.parametrize(("height", "doubted"), [(13, True), (13.5, False)])
def test_a_point_above_another_is_distinct(height, doubted):
    result = adjusted(*survey({"E": (90, 70, 13), "F": (90, 70, height)}, ("distance", "level")))
    assert ("coincident points" in causes(result)) == doubted


def test_levelled_points_of_one_height_are_distinct():
    book, points = survey({"E": (90, 70, 13), "F": (90, 70, 13)}, ("level",))
    assert "coincident points" not in causes(adjusted(book, points))


def test_the_sigma_of_the_difference_decides():
    """Control of half a metre moves both points alike."""
    book, points = survey({"E": (90, 70, 13), "F": (90.05, 70, 13)}, held=())
    loose = np.where(points["id"].isin(list("ABC")), 0.5, np.nan)
    result = adjusted(book, points.assign(sigma_e=loose, sigma_n=loose))
    assert result.points.sigma_e["E"] > 0.2 and "coincident points" not in causes(result)


def test_one_pair_is_found_among_many_points():
    grid = {f"G{i}_{j}": (20 + 10 * i, 20 + 10 * j, 0) for i, j in product(range(12), repeat=2)}
    result = adjusted(*survey(grid | {"Z": grid["G3_4"]}))
    assert "points that coincide (G3_4 and Z)" in words(result)


def test_a_failed_survey_still_names_its_doubts():
    book, points = survey({"E": (90, 70, 13), "e": (50, 30, 13)})
    book.loc[len(book) - 1, "value"] += 0.1
    result = adjusted(book, points)
    assert result.summary["verdict"] == "failed" and "ids that look alike (E and e)" in words(result)
    assert {"suspect", "mistake"} <= causes(result)


def test_what_the_user_switches_off_is_no_doubt():
    book, points = survey({"E": (90, 70, 13), "F": (50, 30, 13)})
    result = adjusted(book.assign(use=np.where(book["to"] == "F", "no", "yes")), points)
    assert result.summary["verdict"] == "passed" and result.warnings
    assert 'class="verdict good"' in page(result)


def test_a_point_that_the_solver_leaves_out_is_a_doubt():
    book, points = survey({"E": (90, 70, 13), "F": (50, 30, 13)})
    result = adjusted(book[(book["to"] != "F") | (book["from"] == "A")], points)
    assert (result.summary["verdict"], causes(result)) == ("check", {"left out"})


@pytest.mark.parametrize("fix", ["en", ""])
def test_a_listed_point_that_nothing_names_is_a_doubt(fix):
    book, points = survey({"E": (90, 70, 13)})
    result = adjusted(book, pd.concat([points, pd.DataFrame({"id": ["K9"], "e": 500.0, "n": 0.0, "fix": fix})]))
    assert (result.summary["verdict"], causes(result)) == ("check", {"unreached"})
    assert "K9" in result.warnings[0]


@pytest.mark.parametrize(("cell", "verdict"), [("windy", "passed"), ("2026-03-01", "passed"), ("1.55", "check")])
def test_an_ignored_column_is_a_doubt_if_it_holds_numbers(cell, verdict):
    book, points = survey({"E": (90, 70, 13)})
    assert adjusted(book.assign(xyzzy=cell), points).summary["verdict"] == verdict


def test_a_sheet_that_is_not_read_is_a_doubt(command):
    book = openpyxl.Workbook()
    for row in (("from", "to", "dh", "sigma"), ("A", "B", 1.0, 1), ("B", "C", 1.0, 1), ("C", "A", -2.001, 1)):
        book.active.append(row)
    book.create_sheet("Tuesday").append(("more", "here"))
    book.save("l.xlsx")
    found = command("run", "l.xlsx", "--json").json
    assert found["summary"]["verdict"] == "check" and [doubt["cause"] for doubt in found["doubts"]] == ["not read"]


def test_a_doubt_keeps_its_cause_when_it_is_copied():
    log = Log()
    log.doubt("A record is passed over.", Cause.NOT_READ, "line 7")
    (doubt,) = pickle.loads(pickle.dumps(log.copy())).warnings
    assert (doubt, doubt.cause, doubt.subject) == ("A record is passed over.", Cause.NOT_READ, "line 7")


def test_a_result_of_the_first_release_keeps_its_verdict():
    result = adjust.open_result(TESTS / "promises/format-1/pillars.nc")
    assert "verdict" not in result.summary and "PASSED. The residuals as a whole agree" in words(result)
