"""Which readings were made in one aiming, and tables of kinds other than the usual ones. All data is simulated."""

import numpy as np
import pandas as pd
import pytest

import adjust
from adjust.network.network import parts_of
from tests.formats.test_gsi import INSTRUMENT, Book
from tests.textbook import SI, coordinates, point_table

TRUTH = {"A": [0.0, 0, 10], "B": [80.0, 10, 14], "P": [30.0, 60, 4]}
CONTROL = point_table({name: TRUTH[name] for name in "AB"}, fix={"A": "enh", "B": "enh"})
TILT = adjust.Kind("tilt", lambda a, b: np.arctan2(b[2] - a[2], np.hypot(*(b - a)[:2])), quantity="angle")


def pointings(network):
    """Numbered in the order in which they first appear."""
    return pd.factorize(parts_of(network)[1].survey.observations.pointing)[0].tolist()


def long_table(*rows):
    return pd.DataFrame([row.split() for row in rows], columns=["kind", "from", "to"]).assign(value=1.0, sigma=0.001)


def test_the_kth_direction_goes_with_the_kth_zenith_and_distance():
    table = long_table(*(f"{kind} A {to}" for kind in ("slope", "direction", "zenith") for to in "BPB"))
    assert pointings(adjust.Network(table, **SI)) == [0, 1, 2] * 3


def test_readings_stay_apart_where_their_counts_or_set_ups_differ():
    rows = ["direction A B", "direction A B", "zenith A B", "slope A B", "level A B", "direction B A", "direction A P"]
    table = long_table(*rows, "direction P A", "zenith A P")
    assert pointings(adjust.Network(table, **SI)) == [0, 1, 2, 2, 3, 4, 5, 6, 7]


def test_a_row_is_a_pointing_and_may_go_on_in_another():
    table = pd.DataFrame({"from": "A", "to": list("BBPP"), "direction": [1, 1, 2, None], "slope": [None, 9, 9, None]})
    table["elevation_angle"] = [0.1, None, None, 0.2]
    assert pointings(adjust.Network(table, instruments=INSTRUMENT, **SI)) == [0, 0, 1, 1, 2, 2, 2]


def test_each_format_numbers_its_pointings_apart_from_the_others(tmp_path):
    files = {
        "a.gsi": Book().station("A").sight("B").sight("B", (21, 22)).text(),
        "b.dat": "M B-A-C 50-00-00 40 91-00-00\nD B-A 40\nDB C\nDM A 10-00-00 40 89-00-00\nDE\n",
        "c.gkf": '<gama-local><network axes-xy="en"><points-observations><point id="A" adj="xy"/>'
        '<point id="B" adj="xy"/><point id="C" adj="xy"/><obs from="A"><direction to="B" val="1"/>'
        '<direction to="C" val="50"/><distance to="C" val="40"/></obs></points-observations></network></gama-local>',
        "d.csv": "from,to,de,dn,dh,sigma\nA,B,1,2,3,1\n",
    }
    sigmas = '[instruments.default]\ndistance_sigma = "1 mm"\ndirection_sigma = "1 mgon"\n'
    for name, text in {**files, "job.toml": f"observations = {list(files)}\n{sigmas}"}.items():
        (tmp_path / name).write_text(text)
    expected = [0, 0, 0, 1, 1, *(2, 2, 2, 3, 4, 4, 4), *(5, 6, 6), *(7, 8, 9)]
    assert pointings(adjust.read(tmp_path / "job.toml")) == expected


@pytest.mark.parametrize("column", ["elevation_angle", "tilt"])
@pytest.mark.parametrize("station_row", [False, True])
def test_a_field_book_of_another_kind_carries_station_and_hi(column, station_row):
    east, north, up = (np.array([TRUTH["B"], TRUTH["P"]]) - TRUTH["A"] + [0, 0, 2.0 - 1.5]).T
    level = np.hypot(east, north)
    table = pd.DataFrame({"to": ["B", "P"], "ht": 2.0, column: np.arctan2(up, level), f"sigma_{column}": 1e-5})
    station = pd.DataFrame({"from": ["A"], "hi": 1.5})
    table = pd.concat([station, table], axis=0 if station_row else 1)
    points = point_table(TRUTH | {"P": [30.0, 60, 0]}, fix={"A": "enh", "B": "enh", "P": "en"})
    result = adjust.Network(table, points, kinds=[TILT], **SI).adjust()
    assert coordinates(result).loc["P", "h"] == pytest.approx(TRUTH["P"][2], abs=1e-6)


@pytest.mark.parametrize("kind", ["elevation", "tilt"])
def test_a_plumb_sight_of_another_kind_is_left_out_and_a_level_one_is_not(kind):
    table = long_table(f"{kind} A B", f"{kind} A P").assign(value=[0.0, np.pi / 2])
    survey = parts_of(adjust.Network(table, CONTROL, kinds=[TILT], **SI))[1].survey
    assert survey.observations.reason.isna().tolist() == [True, False]
