"""Each export is read back by another program's reader, and compared with values worked out by hand."""

import csv
import json
import shutil
import sys
from pathlib import Path

import ezdxf
import geojson
import numpy as np
import openpyxl
import pandas as pd
import pyproj
import pytest
from openpyxl.utils.escape import unescape
from pytest import approx
from shapely.geometry import Point, shape

import adjust
from adjust.cli import main
from adjust.export import xlsx

NETWORKS = Path(__file__).parents[2] / "networks"
US_FOOT = 1200 / 3937
IDS = ["=1+1", "+5", "-A", "@x", "007", "#N/A", "'=2", 'a,"b"', "%%c", "a\\Pb", "{x}^J", "\\U+0041", "_x0041_"]
IDS += ["<b>&amp;", "Věž", "点7", "bell\x07", "two\nlines"]


def polar(ids=("P",), origin=(-100.0, -200.0), **settings):
    """Points 100 units from O, the first on an azimuth of 30°. Each has σ = 4 mm along its line and 1 mm across."""
    metres = 100 * {"m": 1, "us-ft": US_FOOT}[settings.get("units", {}).get("length", "m")]
    rows = [
        {"kind": kind, "from": "O", "to": name, "value": value, "sigma": sigma}
        for k, name in enumerate(ids)
        for kind, value, sigma in (("distance", "100", "4 mm"), ("azimuth", f"{30 + 15 * k} deg", f"{1 / metres} mrad"))
    ]
    points = pd.DataFrame({"id": ["O"], "e": origin[0], "n": origin[1], "fix": "en"})
    return adjust.Network(pd.DataFrame(rows), points, **settings).adjust()


def written(outcome, path):
    outcome.write(path)
    return path


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def features_of(path, name):
    text = path.read_text(encoding="utf-8")
    assert geojson.loads(text).is_valid
    document = json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))
    return [feature for feature in document["features"] if feature["properties"]["feature"] == name]


def drawing_of(path):
    document = ezdxf.readfile(path)
    auditor = document.audit()
    assert not auditor.errors
    assert not auditor.fixes
    lines = path.read_text(encoding="utf-8").split("\n")
    handles = [int(value, 16) for code, value in zip(lines[::2], lines[1::2], strict=False) if code.strip() == "5"]
    # The first is the header's seed for new handles.
    assert len(set(handles)) == len(handles)
    assert handles[0] == max(handles)
    return document


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    shutil.copytree(NETWORKS / "monitoring", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(line.split()), capsys.readouterr().err)


def test_csv_has_the_points_in_the_users_units_and_axes(tmp_path):
    result = polar(units={"length": "us-ft", "angle": "gon"}, axes="sw")
    row = rows_of(written(result, tmp_path / "out.csv"))[1]
    assert [path.name for path in tmp_path.iterdir()] == ["out.csv"]
    assert list(row)[:3] == ["id", "x [us-ft]", "y [us-ft]"]
    expected = {
        "x [us-ft]": 200 - 50 * 3**0.5,
        "y [us-ft]": 50,
        "adjusted_sigma_x [mm]": (16 * 0.75 + 0.25) ** 0.5,
        "adjusted_sigma_y [mm]": (16 * 0.25 + 0.75) ** 0.5,
        "cov_xy [mm2]": 15 * 3**0.5 / 4,
        "ellipse_major [mm]": 4,
        "ellipse_minor [mm]": 1,
        "ellipse_azimuth [gon]": 100 / 3,
    }
    assert {name: float(row[name]) for name in expected} == approx(expected, abs=2e-6)


def test_the_name_of_a_csv_file_picks_its_table(tmp_path):
    result = polar(units={"angle": "gon"})
    readings = rows_of(written(result, tmp_path / "job-observations.csv"))
    assert [(row["kind"], row["unit"], row["error_unit"]) for row in readings] == [
        ("distance", "m", "mm"),
        ("azimuth", "gon", "mgon"),
    ]
    numbers = [float(row[name]) for row in readings for name in ("observed", "sigma")]
    assert numbers == approx([100, 4, 100 / 3, 1e-5 * 2e5 / np.pi])
    shares = [float(row["sigma_e [mm]"]) for row in rows_of(written(result, tmp_path / "budget.csv"))]
    assert sorted(shares) == approx([3**0.5 / 2, 2])
    assert rows_of(written(result, tmp_path / "job_blunders.csv")) == []
    assert "e [m]" in rows_of(written(result, tmp_path / "nobudget.csv"))[0]


def test_a_gama_file_gets_its_own_axes_and_sense_of_angles_back(tmp_path):
    # By the angle, anticlockwise from B, P has x = −50 and y = 0. The vector puts it at x = −50.004.
    (tmp_path / "in.gkf").write_text(
        """<gama-local><network axes-xy="sw" angles="right-handed"><points-observations>
        <point id="O" x="0" y="0" z="0" fix="xyz"/><point id="B" x="0" y="-80" z="0" fix="xyz"/>
        <point id="P" x="-50" y="0" z="1" adj="xyz"/>
        <obs from="O"><angle bs="B" fs="P" val="100.001" stdev="1e4"/><distance to="P" val="50" stdev="1"/></obs>
        <vectors><vec from="O" to="P" dx="-50.004" dy="0" dz="1"/><cov-mat dim="3" band="0">1 1 1</cov-mat></vectors>
        </points-observations></network></gama-local>"""
    )
    table = pd.read_csv(written(adjust.read(tmp_path / "in.gkf").adjust(), tmp_path / "residuals.csv"))
    angle, along = table[table["kind"] == "angle"].iloc[0], table[table["component"] == "x"].iloc[0]
    assert (angle["observed"], angle["residual"], angle["error_unit"]) == (approx(100.001), approx(10, abs=1e-3), "cc")
    assert (along["observed"], along["residual"]) == approx((-50.004, -2), abs=1e-4)


def test_text_stays_text_in_csv(tmp_path):
    rows = rows_of(written(polar(IDS), tmp_path / "out.csv"))
    changed = {"=1+1": "'=1+1", "+5": "'+5", "-A": "'-A", "@x": "'@x", "'=2": "''=2", "bell\x07": "bell\ufffd"}
    assert [row["id"] for row in rows[1:]] == [changed.get(name, name) for name in IDS]
    assert rows[0]["e [m]"] == "-100.0"


def test_text_stays_text_in_xlsx(tmp_path):
    book = openpyxl.load_workbook(written(polar(IDS, title="=A1"), tmp_path / "out.xlsx"))
    assert book.sheetnames == ["summary", "points", "observations", "group_tests", "budget"]
    assert [unescape(cell.value) for cell in book["points"]["A"][2:]] == IDS
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n", "b"}
    assert [cell.value for cell in book["points"][3][1:3]] == approx([-50, -200 + 50 * 3**0.5])
    assert all(cell.quotePrefix for cell in book["points"]["A"][1:])
    summary = list(book["summary"].values)
    assert {("title", "=A1"), ("dof", 0)} < set(summary)
    assert any(item == "warning" and "no redundancy" in value for item, value in summary)


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_exported_points_serve_as_a_points_table(tmp_path, name):
    ids = ["=1+1", "007", "-5", "'@a", "_x0041_", "Věž, 2"]
    first = polar(ids)
    first.write(tmp_path / name)
    lines = pd.DataFrame({"from": ids[:-1], "to": ids[1:], "level": 1.0, "sigma": 1})
    lines.to_csv(tmp_path / "lines.tsv", sep="\t", index=False)
    points = adjust.read(tmp_path / "lines.tsv", points=tmp_path / name)._model.survey.points
    assert points.id.tolist() == first.dataset.point.to_numpy().tolist()
    np.testing.assert_allclose(points.given[:, 0], first.dataset.e, atol=1e-7)


def test_a_long_table_goes_on_in_further_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(xlsx, "MOST_ROWS", 4)
    book = openpyxl.load_workbook(written(polar("ABCDEFGH"), tmp_path / "out.xlsx"))
    columns = [[cell.value for cell in book[name]["A"]] for name in book.sheetnames if name.startswith("points")]
    assert columns == [["id", *"OABC"], ["id", *"DEFG"], ["id", "H"]]


def test_text_stays_text_in_drawings(tmp_path):
    result = polar(IDS, title="%%d \\P")
    assert [one["properties"]["id"] for one in features_of(written(result, tmp_path / "a.geojson"), "point")][1:] == IDS
    space = drawing_of(written(result, tmp_path / "a.dxf")).modelspace()
    shown = [label.plain_text() for label in space.query("TEXT")]
    shown += [label.plain_text(fast=False) for label in space.query('MTEXT[layer=="LABELS"]')]
    assert sorted(shown) == sorted(["O", *IDS[:-2], "bell\ufffd", "two\ufffdlines"])
    assert space.query('MTEXT[layer=="NOTES"]')[0].plain_text(fast=False).startswith("%%d \\P\n")


def test_dxf_has_true_ellipses_in_the_users_unit(tmp_path):
    document = drawing_of(written(polar(units={"length": "us-ft"}), tmp_path / "out.dxf"))
    space, tip = document.modelspace(), (-50, -200 + 50 * 3**0.5, 0)
    assert document.header["$INSUNITS"] == 21
    assert {point.dxf.layer: point.dxf.location.xyz for point in space.query("POINT")} == {
        "CONTROL": approx((-100, -200, 0)),
        "POINTS": approx(tip),
    }
    (ellipse,), (line,) = space.query("ELLIPSE"), space.query("LINE")
    assert "2,000 times" in space.query("MTEXT")[0].text
    assert ellipse.dxf.major_axis.xyz == approx(2000 * 0.004 / US_FOOT * np.array([0.5, 3**0.5 / 2, 0]))
    assert (*ellipse.dxf.center, ellipse.dxf.ratio) == approx((*tip, 0.25))
    assert line.dxf.layer == "LINES"
    outline = np.array([vertex.xyz for vertex in (*ellipse.flattening(0.01), line.dxf.start)])
    assert np.all(outline >= document.header["$EXTMIN"])
    assert np.all(outline <= document.header["$EXTMAX"])


@pytest.mark.parametrize(
    ("crs", "place", "unit"),
    [
        ("EPSG:32632", (11.9, 60.0), "m"),  # 2.5° of convergence
        ("EPSG:2263", (-73.0, 40.8), "us-ft"),
        ("EPSG:31467", (10.0, 50.0), "m"),  # north first, and another datum
        ("EPSG:32660", (179.9995, 10.0), "m"),  # across the antimeridian
    ],
)
def test_geojson_ellipses_lie_along_the_true_azimuth(tmp_path, crs, place, unit):
    origin = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*place)
    result = polar(origin=origin, crs=crs, units={"length": unit}, azimuths="true", reference_height="0 m")
    path = written(result, tmp_path / "out.geojson")
    assert "crs" not in json.loads(path.read_bytes())
    station, target = (one["geometry"]["coordinates"] for one in features_of(path, "point"))
    assert station == approx(place, abs=1e-7)
    earth = pyproj.Geod(ellps="WGS84")
    assert earth.inv(*station, *target)[::2] == approx((30, 100 if unit == "m" else 100 * US_FOOT), abs=0.005)
    (ellipse,), (line,) = features_of(path, "ellipse"), features_of(path, "line")
    assert shape(line["geometry"]).length < 0.01
    polygon = shape(ellipse["geometry"])
    assert polygon.is_valid
    assert polygon.exterior.is_ccw
    azimuth, _, reach = np.array([earth.inv(*target, *vertex) for vertex in polygon.exterior.coords]).T
    assert azimuth[reach.argmax()] % 180 == approx(30, abs=0.01)
    assert np.array([reach.max(), reach.min()]) / ellipse["properties"]["exaggeration"] == approx([4e-3, 1e-3], 2e-3)


def test_geojson_marks_local_coordinates_and_draws_flat_ellipses(tmp_path):
    path = written(adjust.read(NETWORKS / "four-pillars/network.toml").adjust(), tmp_path / "out.geojson")
    document = json.loads(path.read_bytes())
    assert pyproj.CRS(document["crs"]["properties"]["name"]).is_engineering
    assert "not longitude" in document["adjust"]["coordinate_system"]
    assert [shape(one["geometry"]).is_valid for one in features_of(path, "ellipse")] == [True] * 3


def test_an_angle_has_two_lines_and_a_point_may_have_no_position(tmp_path):
    rows = [("angle", "O", "P", "B", "90 deg", "1 arcsec"), ("level", "O", "H", None, "-1", "1 mm")]
    rows += [("distance", *ends, None, "50", "1 mm") for ends in ("OP", "PO")]
    points = pd.DataFrame({"id": ["O", "B"], "e": 0.0, "n": [0.0, 80.0], "h": 5.0, "fix": "enh"})
    observations = pd.DataFrame(rows, columns=["kind", "from", "to", "back", "value", "sigma"])
    result = adjust.Network(observations, points).adjust()
    path = written(result, tmp_path / "out.geojson")
    lines = [one["properties"] for one in features_of(path, "line")]
    assert [(one["to"], one["measured"], one["used"]) for one in lines] == [
        ("B", "angle", 1),
        ("P", "angle, distance", 3),
    ]
    (unplaced,) = (one["properties"] for one in features_of(path, "point") if one["geometry"] is None)
    assert (unplaced["id"], unplaced["e [m]"], unplaced["h [m]"]) == ("H", None, 4)
    assert len(drawing_of(written(result, tmp_path / "out.dxf")).modelspace().query("POINT")) == 3


@pytest.mark.parametrize("flag", ["", "--snoop"])
def test_a_blunder_marks_its_line(command, flag):
    table = pd.read_csv("observations.csv", comment="#")
    table.loc[5, "value"] += 0.007
    table.to_csv("observations.csv", index=False)
    assert command(f"run network.toml {flag} -o a.geojson -o a.dxf -o a.xlsx -o a.json")[0] == 0
    # Left in, the blunder makes its neighbours suspect too.
    stated = json.loads(Path("a.json").read_bytes())
    beyond = [abs(one["w"] or 0) > stated["summary"]["critical_value"] for one in stated["observations"]]
    assert (beyond[5], sum(beyond)) == (not flag, stated["summary"]["suspects"])
    pairs = {frozenset(ends) for ends in table.loc[[5] if flag else beyond, ["from", "to"]].to_numpy()}
    lines = [one for one in features_of(Path("a.geojson"), "line") if one["properties"]["suspect"]]
    assert {frozenset((one["properties"]["from"], one["properties"]["to"])) for one in lines} == pairs
    drawn = drawing_of(Path("a.dxf")).modelspace().query('LINE[layer=="SUSPECT_LINES"]')
    assert [line.dxf.start.xyz[:2] for line in drawn] == [approx(one["geometry"]["coordinates"][0]) for one in lines]
    book = pd.read_excel("a.xlsx", sheet_name=None)
    assert list(book["observations"]["suspect"]) == beyond
    if flag:
        assert list(book["blunders"]["size"]) == approx([7], abs=2)


def test_a_reopened_result_exports_alike(command):
    names = [".csv", "-observations.csv", "-budget.csv", "-summary.csv", ".geojson"]
    assert command("run network.toml -o r.nc" + "".join(f" -o a{name}" for name in names))[0] == 0
    status, told = command("show r.nc -o b.dxf -o b.xlsx" + "".join(f" -o b{name}" for name in names))
    assert status == 0
    for name in names:
        assert Path(f"a{name}").read_bytes() == Path(f"b{name}").read_bytes()
        assert f"wrote b{name}" in told
    before = Path("points.csv").read_bytes()
    for line in ("run network.toml -o points.csv", "show r.nc -o points.csv"):
        status, told = command(line)
        assert (status, "is an input" in told) == (2, True)
    assert Path("points.csv").read_bytes() == before


def test_a_comparison_is_drawn_with_its_displacements(tmp_path):
    first, second = (adjust.read(NETWORKS / "monitoring" / name).adjust() for name in ("network.toml", "later.toml"))
    comparison = adjust.compare(first, second)
    path = written(comparison, tmp_path / "out.geojson")
    ellipses = {one["properties"]["id"]: shape(one["geometry"]) for one in features_of(path, "ellipse")}
    moved = [one for one in features_of(path, "displacement") if one["properties"]["moved"]]
    assert [one["properties"]["id"] for one in moved] == comparison.moved != []
    for arrow in moved:
        (tail, tip), own = np.array(arrow["geometry"]["coordinates"]), arrow["properties"]
        assert 1e3 * (tip - tail) / own["exaggeration"] == approx([own["de [mm]"], own["dn [mm]"]], abs=1e-5)
        assert ellipses[own["id"]].centroid.distance(Point(tip)) < 1e-5
    space = drawing_of(written(comparison, tmp_path / "out.dxf")).modelspace()
    assert len(space.query('LINE[layer=="MOVED"]')) == 3 * len(moved)
    assert openpyxl.load_workbook(written(comparison, tmp_path / "out.xlsx")).sheetnames == ["summary", "points"]
    with pytest.raises(adjust.InputError, match="asks for the observations"):
        comparison.write(tmp_path / "out-observations.csv")


def test_plans_and_coverage_runs_are_exported(command):
    assert command("plan network.toml --target 0.5m -o p.csv -o p.xlsx -o p.dxf -o p.geojson")[0] == 0
    book = openpyxl.load_workbook("p.xlsx")
    assert ("target [mm]", 500) in book["summary"].values
    assert {"observations", "budget"} < set(book.sheetnames)
    assert "predicted_sigma_e [mm]" in rows_of(Path("p.csv"))[0]
    assert len(drawing_of(Path("p.dxf")).modelspace().query("LINE")) == len(features_of(Path("p.geojson"), "line")) > 0
    assert command("simulate network.toml --draws 400 -o c.csv -o c.xlsx")[0] == 0
    assert pd.read_csv("c.csv")["coverage_plan"].mean() == approx(0.95, abs=0.03)
    assert "picks the format" in command("simulate absent.toml -o c.dxf")[1]


def test_levelling_has_no_drawing_and_nothing_is_written(command):
    Path("levels.csv").write_text("kind,from,to,value,sigma\nlevel,A,B,1.5,1\nlevel,B,A,-1.501,1\n")
    for name in ("a.dxf", "a.geojson"):
        status, told = command(f"run levels.csv -o a.csv -o {name}")
        assert (status, "nothing to draw" in told) == (2, True)
    assert not list(Path().glob("a.*"))


def test_a_missing_ezdxf_is_named_before_any_work(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "ezdxf", None)
    status, told = command("run absent.toml -o a.dxf")
    assert (status, "pip install 'ezdxf" in told) == (2, True)
