"""What the input says of a point reaches every output, as text."""

import csv
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import ezdxf
import openpyxl
import pandas as pd
import pytest

import adjust

TESTS = Path(__file__).parents[1]
POINTS = "Point,Easting,Northing,fix,Desc\nA,0,0,en,=1+1\nB,0,100,en,<b>nail</b> %%c\nF,100,100,,\n"
BOOK = """Station,Target,Bearing,HD,Code
A,C,90-00-00,100.000,"6"" pipe, bent"
B,C,135-00-00,141.421,pipe again
B,A,180-00-00,100.000,noted in the field
A,D,270-00-00,50.000,007
B,F,90-00-00,100.000,
"""
EXPECTED = {"A": "=1+1", "B": "<b>nail</b> %%c", "F": "", "C": '6" pipe, bent', "D": "007"}
GIVEN = {point: text for point, text in EXPECTED.items() if text}
INSTRUMENTS = {"TS": {"distance_sigma": "2 mm", "azimuth_sigma": "3 arcsec"}}


def read(folder, book=BOOK, points=POINTS, **keys):
    (folder / "book.csv").write_text(book, encoding="utf-8")
    (folder / "marks.csv").write_text(points, encoding="utf-8")
    return adjust.read(folder / "book.csv", points=folder / "marks.csv", instruments=INSTRUMENTS, **keys)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return read(tmp_path_factory.mktemp("job"))


@pytest.fixture(scope="module")
def result(network):
    return network.adjust()


def descriptions(outcome):
    return outcome.points["description"].to_dict()


def test_the_result_and_its_stored_file_have_them(result, tmp_path):
    assert result.warnings == []
    assert descriptions(result) == EXPECTED
    assert result.dataset["description"].sel(point="D").item() == "007"
    result.write(tmp_path / "r.nc")
    assert descriptions(adjust.open_result(tmp_path / "r.nc")) == EXPECTED


def test_json_and_geojson(result, tmp_path):
    result.write(tmp_path / "r.json")
    result.write(tmp_path / "r.geojson")
    expected = {point: text or None for point, text in EXPECTED.items()}
    points = json.loads((tmp_path / "r.json").read_bytes())["points"]
    assert {point: row["description"] for point, row in points.items()} == expected
    rows = [feature["properties"] for feature in json.loads((tmp_path / "r.geojson").read_bytes())["features"]]
    assert {row["id"]: row["description"] for row in rows if row["feature"] == "point"} == expected


def test_spreadsheets_hold_no_formula_and_are_read_back(result, tmp_path):
    result.write(tmp_path / "r.csv")
    result.write(tmp_path / "r.xlsx")
    text = (tmp_path / "r.csv").read_text(encoding="utf-8-sig")
    assert {row["id"]: row["description"] for row in csv.DictReader(text.splitlines())} == EXPECTED | {"A": "'=1+1"}
    cells = {row[0].value: row[-1] for row in openpyxl.load_workbook(tmp_path / "r.xlsx")["points"].rows}
    assert {point: (cells[point].value, cells[point].data_type) for point in GIVEN} == {
        point: (text, "s") for point, text in GIVEN.items()
    }
    assert descriptions(read(tmp_path, BOOK.replace("Code", "Weather"), text)) == EXPECTED


def test_dxf_has_a_layer_of_them(result, tmp_path):
    result.write(tmp_path / "r.dxf")
    found = ezdxf.readfile(tmp_path / "r.dxf").modelspace().query('*[layer=="DESCRIPTIONS"]')
    texts = [entity.plain_text(fast=False) if entity.dxftype() == "MTEXT" else entity.dxf.text for entity in found]
    assert sorted(texts) == sorted(GIVEN.values())


def test_reports_show_them_without_markup(result, tmp_path):
    result.write(tmp_path / "r.txt")
    result.write(tmp_path / "r.html")
    assert re.search(r'^  C .* 6" pipe, bent$', (tmp_path / "r.txt").read_text(encoding="utf-8"), re.MULTILINE)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;nail" in page
    assert "<b>nail" not in page


def test_copies_and_conversions_keep_them(network, tmp_path):
    assert descriptions(network) == EXPECTED
    assert descriptions(adjust.Network(network.observations, network.points, **network.settings).adjust()) == EXPECTED
    edited = network.points
    edited.loc["C", "description"] = "peg"
    assert descriptions(network.replace(points=edited).adjust()) == EXPECTED | {"C": "peg"}
    network.write(tmp_path / "project")
    assert "'=1+1" in (tmp_path / "project" / "points.csv").read_text(encoding="utf-8")
    assert descriptions(adjust.read(tmp_path / "project" / "network.toml").adjust()) == EXPECTED
    assert any("descriptions" in message for message in network.write(tmp_path / "job.gkf"))


def test_control_hands_them_on(result):
    rows = pd.DataFrame({"from": ["C"], "to": "G", "azimuth": "0 deg", "distance": 10.0, "description": "stake"})
    later = descriptions(adjust.Network(rows, control=result, instruments=INSTRUMENTS).adjust())
    assert (later["C"], later["G"]) == (EXPECTED["C"], "stake")


def test_of_several_columns_of_remarks_one_is_read_and_the_others_are_reported(tmp_path):
    result = read(tmp_path, points="id,e,n,fix,Remark,Code,Code\nA,0,0,en,wet,IP,x\nB,0,100,en,,,\n").adjust()
    assert descriptions(result)["A"] == "IP"
    assert "ignored: Remark, Code" in result.warnings[0]


def test_between_spaces_a_description_takes_the_rest_of_its_line(tmp_path):
    network = read(tmp_path, points='id e n fix desc\nA 0 0 en old 6" pipe\nB 0 100 en\n')
    assert descriptions(network)["A"] == 'old 6" pipe'


def test_a_result_of_the_first_release_has_none_and_is_exported(tmp_path):
    result = adjust.open_result(TESTS / "promises" / "format-1" / "traverse.nc")
    assert "description" not in result.points
    for suffix in ("csv", "dxf", "geojson", "txt"):
        result.write(tmp_path / f"r.{suffix}")
        assert result.points.index[0] in (tmp_path / f"r.{suffix}").read_text(encoding="utf-8")


@pytest.mark.parametrize("odd", ["\x1b", "\uffff"])
def test_no_writer_lets_a_control_character_through(odd, tmp_path):
    book = (TESTS / "cases" / "control-character" / "o.csv").read_text().replace("\x1b", f"x{odd}")
    network = read(tmp_path, book, f"id,e,n,fix,desc\nA,0,0,en,a{odd}b\n", title=f"c{odd}d")
    result = network.adjust()
    network.write(tmp_path / "r.gkf")
    for suffix in ("svg", "xml", "html", "dxf", "txt", "csv", "xlsx"):
        result.write(tmp_path / f"r.{suffix}")
    for suffix in ("svg", "xml", "gkf"):
        assert "x\ufffd[31mC" in ElementTree.tostring(ElementTree.parse(tmp_path / f"r.{suffix}").getroot(), "unicode")
    for suffix in ("html", "dxf", "txt", "csv"):
        text = (tmp_path / f"r.{suffix}").read_text(encoding="utf-8")
        assert odd not in text
        assert "a\ufffdb" in text
    assert openpyxl.load_workbook(tmp_path / "r.xlsx")["points"]["A3"].value == f"x_x{ord(odd):04X}_[31mC"
