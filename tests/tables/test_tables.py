"""Native tables: their forms, units and ids."""

import numpy as np
import pytest

import adjust

POINTS = "id,e,n,h,fix\nA,0,0,10,enh\nR,0,100,10,enh\n"
PROJECT = """points = "points.csv"
observations = "observations.csv"
curvature = false
[units]
angle = "deg"
[instruments.TS]
distance_sigma = "1 mm"
direction_sigma = "1 arcsec"
"""
LONG = "kind,from,to,value\ndirection,A,R,10\ndirection,A,B,100.5\nslope,A,B,304.8\nzenith,A,B,60\n"


@pytest.fixture
def solve(tmp_path):
    def run(observations, points=POINTS, project=PROJECT, encoding="utf-8"):
        for name, text in (("observations.csv", observations), ("points.csv", points), ("network.toml", project)):
            (tmp_path / name).write_text(text, encoding=encoding, newline="")
        return adjust.read(tmp_path / "network.toml").adjust()

    return run


def assert_polar_point(result, name="B"):
    point, level = result.dataset.sel(point=name), 304.8 * np.sin(np.pi / 3)
    azimuth = np.radians(90.5)
    assert [point.e, point.n, point.h] == pytest.approx([level * np.sin(azimuth), level * np.cos(azimuth), 162.4])


@pytest.mark.parametrize(
    "observations",
    [
        LONG,
        LONG.replace("\n", "\r\n"),
        LONG.replace(",", ";"),
        "from\tto\tdirection\tslope\tzenith\nA\tR\t10\t\t\nA\tB\t100.5\t304.8\t60\n",
        "# field book 3\n\n" + LONG.replace("\nslope", "\n\n,,,\nslope").replace(",", " , ").upper(),
        LONG.replace("\nslope", "\n# after lunch, new battery\nslope"),
        LONG.replace("304.8", "1000 ft").replace("100.5", "100-30-00"),
        "from,to,direction,slope,zenith\nA,R,10,,\nA,B,100.5,304.8,60\n",
        "from,to,direction [dms],slope [ft],zenith [deg]\nA,R,10,,\nA,B,100.3,1000,60\n",
        "from,to,direction,slope,zenith,use\nA,R,10,,,\nA,B,7,50,60,no\nA,B,280.5,304.8,300,yes\n",
    ],
    ids=["long", "crlf", "semicolons", "tabs", "padded", "comment", "cell units", "wide", "header units", "face two"],
)
def test_forms_of_one_reading(solve, observations):
    assert_polar_point(solve(observations))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["007", "NA", "Věž"])
def test_ids_are_text(solve, name, encoding):
    assert_polar_point(solve(LONG.replace("B", name), POINTS + "7,5,5,5,enh\n", encoding=encoding), name)


def test_x_and_y_follow_the_stated_axes(solve):
    assert_polar_point(solve(LONG, "id,x,y,h,fix\nA,0,0,10,enh\nR,100,0,10,enh\n", 'axes = "ne"\n' + PROJECT))


def test_each_run_of_rows_has_its_own_orientation(solve):
    again = "level,R,A,0 m\ndirection,A,R,50\ndirection,A,B,140.5\n"
    result = solve((LONG + again).replace("value", "value,sigma").replace("0 m", "0,1"))
    assert_polar_point(result)
    assert np.degrees(result.dataset.parameter_value.to_numpy()) == pytest.approx([350, 310])
