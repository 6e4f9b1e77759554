"""Level books in tables. All are simulated, and their levels are worked by hand or by a dense formula."""

import random

import numpy as np
import pandas as pd
import pytest

import adjust
from tests.formats.test_hostile_files import SPLINTERS
from tests.mutation import mutated

STAFF = {"default": {"staff_sigma": "1 mm"}}
BOOK = """Point,BS,IS,FS,Rise,Fall,HPC,RL,Remarks
BM1,1.523,,,,,101.523,100.000,bolt
A,,1.211,,0.312,,,100.312,kerb
B,,-2.104,,3.315,,,103.627,soffit
,2.017,,0.876,,2.980,102.664,100.647,
C,,1.450,,0.567,,,101.214,
BM2,,,0.332,1.118,,,102.332,
Sum,3.540,,1.208,5.312,2.980,,,
,1.208,,,2.980,,,,
,2.332,,,2.332,,,2.332,
"""
LEVELS = {"BM1": 100.0, "A": 100.312, "B": 103.627, "C": 101.214, "BM2": 102.332}


@pytest.fixture
def read(tmp_path):
    def read(text, points=None, **keys):
        (path := tmp_path / "book.csv").write_text(text, encoding="utf-8")
        if points:
            (tmp_path / "points.csv").write_text("id,h,fix\n" + points)
            keys["points"] = str(tmp_path / "points.csv")
        return adjust.read(path, **{"instruments": STAFF} | keys)

    return read


def assert_levels(result, levels=LEVELS):
    assert result.points.h[list(levels)].to_dict() == pytest.approx(levels, abs=1e-9)


def about_the_book(result):
    return [warning for warning in result.warnings if "book.csv" in warning]


def test_the_usual_layout(read):
    result = read(BOOK).adjust()
    assert_levels(result, LEVELS | {"book.csv:5": 100.647})
    assert not about_the_book(result)
    assert result.points.sigma_h[["A", "BM2"]].tolist() == pytest.approx([2**0.5 * 1e-3, 2e-3])
    assert result.points.description["B"] == "soffit"


@pytest.mark.parametrize(
    "text",
    [
        "Point,Backsight,Intermediate,Foresight,Elevation\nBM1,1.523,,,100\nA,,1.211,,\nB,,-2.104,,\nCP1,,,0.876,\n"
        "CP1,2.017,,,\nC,,1.450,,\nBM2,,,0.332,\n",
        "B.S.;I.S.;F.S.;R.L.;Remarks\n1,523;;;100,000;BM1\n;1,211;;;A\n;-2,104;;;B\n;;0,876;;\n2,017;;;;\n;1,450;;;C\n"
        ";;0,332;;BM2\nΣBS = 3,540;;ΣFS = 1,208;;\n",
        "Point,BS [mm],HI,FS [mm],Elev\nBM1,1523,,,100\n,,101.523,,\nA,,,1211,\nB,,,-2104,\nTP,2017,,876,\nC,,,1450,\n"
        "BM2,,,332,\n,3540,,1765,\n",
    ],
)
def test_other_layouts(read, text):
    result = read(text).adjust()
    assert_levels(result)
    assert not about_the_book(result)


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("0.567,,,101.214", "0.568,,,101.214", "rises and falls contradict the staff readings, by 1.00 mm in line 6."),
        ("101.214", "101.241", "levels contradict the staff readings, by 27.00 mm in line 6."),
        ("102.664", "102.764", "heights of collimation contradict the staff readings, by 100.00 mm in line 5."),
        ("Sum,3.540", "Sum,3.450", "sums of backsights contradict the staff readings, by 90.00 mm in line 8."),
    ],
)
def test_the_bookers_arithmetic_is_checked_and_not_adjusted(read, right, wrong, words):
    result = read(BOOK.replace(right, wrong)).adjust()
    assert_levels(result)
    (warning,) = about_the_book(result)
    assert words in warning


@pytest.mark.parametrize("key", ["staff_sigma", "level_sigma"])
def test_against_an_adjustment_of_the_readings_themselves(read, key):
    """There each reading is independent, and each set-up has an unknown height of collimation."""
    generator = np.random.default_rng(4)
    truth = {"K": 50.0, "A": 50.4, "B": 49.7, "C": 50.9, "D": 50.2}
    setups = ["KABC", "CADB", "BDAK"]
    rows, design, observed, variance = [], [], [], []
    for number, points in enumerate(setups):
        for place, point in enumerate(points):
            distance = int(generator.integers(5, 60))
            reading = round(52 + number / 7 - truth[point] + generator.normal(0, 1e-3), 4)
            cells = [reading if role == (place > 0) + (place == 3) else "" for role in range(3)]
            rows.append(",".join(map(str, [point, *cells, distance])))
            design.append([-(point == other) for other in "ABCD"] + [number == other for other in range(3)])
            observed.append(reading + 50 * (point == "K"))
            variance.append(9e-6 * (1 if key == "staff_sigma" else distance / 1000))
    design, weight = np.array(design, float), np.diag(1 / np.array(variance))
    covariance = np.linalg.inv(design.T @ weight @ design)
    heights = covariance @ design.T @ weight @ observed
    residuals = observed - design @ heights

    text = "Point,BS,IS,FS,Distance\n" + "\n".join(rows)
    result = read(text, "K,50,h\n", instruments={"default": {key: "3 mm"}}).adjust()
    assert result.points.h[list("ABCD")].to_numpy() == pytest.approx(heights[:4], abs=1e-9)
    assert result.points.sigma_h[list("ABCD")].to_numpy() == pytest.approx(np.sqrt(np.diag(covariance))[:4])
    assert result.summary["dof"] == 5
    assert result.summary["variance_factor"] == pytest.approx(residuals @ weight @ residuals / 5)


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        ("Distance", ("0", "100", "250")),
        ("Chainage", ("1000", "1100", "1250")),
        ("Distance", ("", "100", "150")),
        ("Distance", ("100", "150", "")),
        ("BS dist,FS dist", ("40,", "80,60", ",70")),
    ],
)
def test_lengths_for_level_sigma(read, columns, cells):
    text = "Point,BS,FS,{}\nA,1.5,,{}\nCP,1.4,1.2,{}\nB,,1.1,{}\n".format(columns, *cells)
    result = read(text, "A,0,h\n", instruments={"default": {"level_sigma": "2 mm"}}).adjust()
    assert result.points.sigma_h[["CP", "B"]].tolist() == pytest.approx([2e-3 * 0.1**0.5, 2e-3 * 0.25**0.5])


def test_change_points_of_two_lines_stay_apart(read):
    text = "Point,BS,FS,RL\nA,1.5,,0\nCP1,1.4,1.2,\nB,,1.1,\nB,1.0,,0\nCP1,1.3,1.31,\nA,,1.59,\n"
    result = read(text).adjust()
    assert_levels(result, {"A": 0, "CP1": 0.3, "B": 0.6, "CP1#2": 0.29})
    assert result.summary["dof"] == 1


def test_a_number_is_one_point_unless_its_height_says_otherwise(read):
    text = "Point,BS,FS,RL\nA,1.5,,0\n1,1.4,1.2,\nB,1.0,1.1,\n1,1.3,{},\nA,,{},\n"
    assert read(text.format(1.3, 1.6)).adjust().summary["dof"] == 2
    result = read(text.format(1.1, 1.8)).adjust()
    assert_levels(result, {"1": 0.3, "1#2": 0.5})
    assert "1 by 0.200 m (line 5)" in about_the_book(result)[0]


def test_equal_remarks_are_not_one_point(read):
    result = read("BS,IS,FS,RL,Remarks\n1.5,,,10,BM\n,1.2,,,kerb\n,1.21,,,kerb\n,,1.0,,nail\n").adjust()
    assert_levels(result, {"kerb": 10.3, "kerb#2": 10.29})


def test_beside_a_station_they_are_point_names(read):
    network = read("Station,BS,FS,Angle [deg]\n1,2,3,90\n", instruments={"default": {"angle_sigma": "1 arcsec"}})
    assert network.observations[["from", "back", "to"]].to_numpy().tolist() == [["1", "2", "3"]]
    text = BOOK.replace("Point", "Station")
    with pytest.raises(adjust.InputError, match='set to = "Station"'):
        read(text)
    assert_levels(read(text, columns={"to": "Station"}).adjust())


def test_mapped_headers_a_frame_and_a_level_among_other_instruments(read):
    columns = {"staff_back": "Rück", "staff_intermediate": "Zwischen", "staff_fore": "Vor"}
    instruments = {"TS": {"distance_sigma": "1 mm"}, "level": STAFF["default"]}
    assert_levels(
        read(BOOK.replace("BS,IS,FS", "Rück,Zwischen,Vor"), columns=columns, instruments=instruments).adjust()
    )
    frame = pd.DataFrame({"Point": ["A", "B"], "BS": [1.5, None], "FS": [None, 1.2], "RL": [7.0, None]})
    assert_levels(adjust.Network(frame, instruments=STAFF).adjust(), {"B": 7.3})


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (BOOK, {"instruments": {"default": {"level_sigma": "1 mm"}}}, "book.csv:3: .* Set staff_sigma"),
        ("Point,BS,FS\nA,1.5,1.2\nB,1.1,1.3\n", {}, "book.csv:2: this sight has no backsight above it"),
        ("Point,BS,IS,FS\nA,1.5,,\nB,,1.1,1.3\n", {}, "book.csv:3: .* not both"),
        ("Point,BS,IS,FS\nA,1.5,,\nB,,1.1,\n,1.2,,\nC,,,1\n", {}, "book.csv:4: this backsight has no point"),
        (BOOK.replace("1.450", "1.4x0"), {}, "book.csv:6: column 'IS'"),
    ],
)
def test_refusals(read, text, keys, message):
    with pytest.raises(adjust.InputError, match=message):
        read(text, **keys)


def test_mutations_give_a_result_or_a_message(tmp_path):
    generator, path, outcomes = random.Random(1), tmp_path / "book.csv", set()
    for _ in range(25):
        path.write_bytes(mutated(BOOK.encode(), generator, SPLINTERS))
        try:
            outcomes.add(bool(len(adjust.read(path, instruments=STAFF).adjust().points)))
        except (adjust.InputError, adjust.SolveError):
            outcomes.add(False)
    assert outcomes == {True, False}
