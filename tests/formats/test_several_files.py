"""Several files as one job, workbooks of several sheets, and `[columns]` for one table. The data is simulated."""

import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import adjust
from adjust.formats.registry import FORMATS
from tests.formats.test_gsi import SIGMAS, TRUTH, Book

CASES = Path(__file__).parents[1] / "cases"
FEET = 0.3048


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    return name


def heights(found):
    return {point: values["h"] for point, values in found["points"].items()}


@pytest.fixture
def days(command):
    """B is 101.001 by the two days, and C is 103.001."""
    write("control.csv", "Station,Height\nA,100\n")
    write("mon/levels.csv", "from,to,dh,sigma\nA,B,1.000,1\nB,C,2.000,1\n")
    write("tue/levels.csv", "from,to,dh,sigma\nA,B,1.002,1\nA,C,9.000,1\n")
    return "mon/levels.csv", "tue/levels.csv", "control.csv"


def test_files_of_one_name_and_a_table_of_points(command, days):
    found = command("run", *days, "--fix", "A:h", "--json").json
    assert heights(found)["A"] == 100 and found["summary"]["dof"] == 2
    assert {row["where"] for row in found["observations"]} == {f"{day}:{line}" for day in days[:2] for line in (2, 3)}
    result = adjust.read(list(days), fix=["A"], leave_out=["tue/levels.csv:3"]).adjust()
    assert result.points.h.to_dict() == pytest.approx({"A": 100, "B": 101.001, "C": 103.001})
    with pytest.raises(adjust.InputError, match=r"write one of mon/levels.csv, tue/levels.csv"):
        adjust.read(days, leave_out=["levels.csv:3"])


def test_points_with_no_header_among_the_files(command, days):
    write("marks.txt", "A,500,300,100,Nail\n")
    assert "--point-order" in command("run", days[0], "marks.txt").err
    found = command("run", days[0], "marks.txt", "--point-order", "PNEZD", "--fix", "A:h", "--json").json
    assert heights(found)["C"] == pytest.approx(103)


def test_a_level_book_with_reduced_levels_is_no_table_of_points(command, days):
    write("book.csv", "Point,BS,IS,FS,RL\nA,1.500,,,100.000\nP,,1.200,,100.300\nB,,,0.500,101.000\n")
    found = command("run", "book.csv", "control.csv", "--fix", "A", "--staff-sigma", "1mm", "--json").json
    assert heights(found) == pytest.approx({"A": 100, "P": 100.3, "B": 101})


def test_a_project_among_the_files_serves_them_all(command, days):
    write("job.toml", 'points = "control.csv"\nfix = ["A"]\nleave_out = ["tue/levels.csv:3"]\n')
    assert heights(command("run", days[0], "job.toml", days[1], "--json").json)["C"] == pytest.approx(103.001)
    assert "one project" in command("run", "job.toml", "network.toml").err


def test_the_other_commands_take_several_files(command, days):
    assert command("convert", *days, "new/deep/job.toml", "--fix", "A").status == 0
    assert command("convert", *days, "other/job.gkf", "--fix", "A").status == 0
    expected = heights(command("run", *days, "--fix", "A", "--json").json)
    for copy in ("new/deep/job.toml", "other/job.gkf"):
        assert heights(command("run", copy, "--json").json) == pytest.approx(expected)
    write("rough.csv", "id,h\nB,101\nC,103\n")
    plan = command("plan", *days, "rough.csv", "--fix", "A", "--json").json
    # Two lines in parallel, beside two in series.
    assert plan["points"]["B"]["sigma_h"] == pytest.approx(1e-3 / np.sqrt(2.5))
    assert command("simulate", *days, "--fix", "A", "--draws", 5).status == 0


def test_slips_in_the_list_of_files(command, days):
    assert "named twice" in command("run", days[0], days[0]).err
    assert "no observations in control.csv" in command("run", "control.csv", write("b.csv", "id,h\nB,1\n")).err
    assert command("run", days[0], "absent.csv").err.count("cannot read absent.csv") == 1
    with pytest.raises(adjust.InputError, match="a list of them"):
        adjust.read([])


def test_files_keep_their_own_units(command):
    write("feet.dat", ".UNITS FEETINT\nE A 100 !\nL A-B 10.0 500 0.01\n")
    write("metres.dat", f".UNITS METERS\nL B-C {5 * FEET} 100 0.003\n")
    assert heights(command("run", "feet.dat", "metres.dat", "--json").json)["C"] == pytest.approx(115 * FEET)
    write("more.csv", "from,to,dh,sigma\nB,D,1,1\n")
    assert "feet.dat is in ft, metres.dat is in m" in command("run", "feet.dat", "metres.dat", "more.csv").err
    found = command("run", "feet.dat", "more.csv", "--json").json
    assert heights(found)["D"] == pytest.approx(111 * FEET) and "taken as ft" in found["warnings"][0]
    found = command("run", "feet.dat", "metres.dat", "more.csv", "--length-unit", "m", "--json").json
    assert heights(found)["D"] == pytest.approx(110 * FEET + 1)


def test_a_raw_file_lends_no_unit_of_angles_to_a_table(command):
    write("day.gsi", Book().network().text())
    write("more.csv", "from,to,azimuth,sigma\nA,B,87.9,1\n")
    assert "unit of its angles is not stated" in command("run", "day.gsi", "more.csv", *SIGMAS).err


@pytest.mark.parametrize("arguments", [("--points", "control.csv"), ("control.csv",)])
def test_the_users_points_come_before_a_raw_files(command, arguments):
    write("day.gsi", Book().network().text())
    rows = (f"{name},{TRUTH[name][0] + 5000},{TRUTH[name][1]},{TRUTH[name][2]}\n" for name in "AB")
    write("control.csv", "id,e,n,h\n" + "".join(rows))
    found = command("run", "day.gsi", *arguments, "--fix", "A", "--fix", "B", *SIGMAS, "--json").json
    assert [found["points"]["C"][axis] for axis in "enh"] == pytest.approx(np.add(TRUTH["C"], (5000, 0, 0)), abs=6e-4)


def test_settings_that_only_one_file_has_are_named(command):
    shutil.copy(CASES / "gama-set-aside/a.gkf", "a.gkf")
    write("more.dat", ".UNITS METERS\nC S 505 291\nL K-M 1.0 100 0.003\n")
    warnings = " ".join(command("run", "a.gkf", "more.dat", "--json").json["warnings"])
    assert "settings of a.gkf" in warnings and "curvature = false" in warnings


def test_every_sheet_of_a_workbook_is_read(command):
    header = ("id", "from", "to", "dh", "sigma")
    sheets = {
        "Monday": [header, ("a", "A", "B", 1.0, 1), ("b", "A", "B", 1.0, 1)],
        "Marks": [("Station", "Height", "Fix"), ("A", 100, "h")],
        "Notes": [("Sunny",)],
        "Tuesday": [("id", "Von", "Nach", "dh", "sigma"), ("c", "B", "C", 1.0, 1), ("d", "B", "C", 1.0, 1)],
        "More marks": [("id", "h"), ("C", 102)],
        "Pairs": [("first", "second", "correlation"), ("a", "b", 0.5)],
        "More pairs": [("first", "second", "correlation"), ("c", "d", 0.2)],
    }
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    columns = {"book.xlsx#Tuesday": {"from": "Von", "to": "Nach"}}
    write("job.toml", 'observations = "book.xlsx"')
    for file in ("book.xlsx", "job.toml"):
        result = adjust.read(file, columns=columns).adjust()
        # The mean of two readings with the correlation ρ has the variance (1 + ρ)/2.
        assert result.points.sigma_h["C"] == pytest.approx(1e-3 * np.sqrt(0.75 + 0.6))
        assert result.points.h["C"] == pytest.approx(102)
        assert "Sheets of book.xlsx that are not read: Notes." in result.warnings


@pytest.fixture
def mapped(command):
    shutil.copytree(CASES / "mapped-column", ".", dirs_exist_ok=True)
    project = Path("job.toml").read_text().partition("[columns]")[0]
    return lambda columns: command("run", write("job.toml", project + columns), "--json")


def test_a_mapping_that_changes_another_table_is_a_doubt(mapped):
    found = mapped('[columns]\nlength = "Distance"').json
    assert found["summary"]["verdict"] == "check"
    assert any("t.csv (else read as distance)" in text and '[columns."l.csv"]' in text for text in found["warnings"])


@pytest.mark.parametrize("columns", ["", '[columns."l.csv"]\nlength = "Distance"'])
def test_a_distance_beside_a_rise_is_the_length_of_the_line(mapped, columns):
    found = mapped(columns).json
    assert [row["where"] for row in found["observations"] if row["kind"] == "distance"] == ["t.csv:2", "t.csv:4"]
    assert [row["sigma"] for row in found["observations"][-2:]] == pytest.approx([0.002 * np.sqrt(0.19)] * 2)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ('[columns."ll.csv"]\nlength = "Distance"', "did you mean 'l.csv'"),
        ('[columns."l.csv"]\nlength = "Angle"', "no header 'Angle' that could be its length; it has From, To"),
        ('[columns."l.csv"]\nlenght = "Distance"', "did you mean 'length'"),
        ('[columns.l.csv]\nlength = "Distance"', 'in quotes, as in [columns."l.csv"]'),
    ],
)
def test_slips_in_a_tables_own_columns(mapped, columns, message):
    assert message in mapped(columns).err


def test_columns_may_name_a_kind_of_ones_own(command, days):
    drop = adjust.Kind("drop", lambda station, target: station[0] - target[0], quantity="length", axes="h")
    write("drops.csv", "from,to,Fall,sigma\nA,B,2,1\n")
    network = adjust.read(["drops.csv", "control.csv"], kinds=[drop], columns={"drop": "Fall"}, fix=["A"])
    assert network.adjust().points.h["B"] == pytest.approx(98)


def test_flags_of_the_reductions(command):
    write("p.csv", "id,e,n,h\nA,500000,5500000,100\n")
    write("o.csv", "from,to,azimuth,slope,zenith\nA,B,0,1000,100\n")
    flags = "--crs 25832 --azimuths grid --heights orthometric --geoid 47m --refraction 0 --angle-unit gon --fix A"
    found = command("run", "o.csv", "p.csv", *flags.split(), *SIGMAS, "--azimuth-sigma", "1mgon", "--json").json
    assert found["points"]["B"]["n"] - 5500000 == pytest.approx(999.6 * (1 - 147 / 6.373e6), abs=1e-4)
    assert found["points"]["B"]["h"] == pytest.approx(100 + 1e6 / (2 * 6.373e6), abs=1e-4)


def test_help_lists_every_format(command):
    text = command("run", "--help").out
    assert all(one.name in text for one in FORMATS)


def detail_survey():
    """The instrument has the backsight C 5 cm too high."""
    book = Book().block({11: "C", **dict(zip((81, 82, 83), np.add(TRUTH["C"], (0, 0, 0.05)), strict=True))})
    return write("day.gsi", book.station("A", zero=77.0).sight("C").sight("7").sight("8").text())


def test_fix_comes_before_the_holding_of_a_detail_survey(command):
    found = command("run", detail_survey(), "--fix", "A", "--fix", "C:en", *SIGMAS, "--json").json
    assert [found["points"][point]["fix"] for point in "AC"] == ["enh", "en"]
    for point in "C78":
        assert [found["points"][point][axis] for axis in "enh"] == pytest.approx(TRUTH[point], abs=6e-4)
    assert not any("detail survey" in text for text in found["warnings"])


def test_fix_takes_a_raw_files_point_beside_the_users_own(command):
    write("control.csv", "id,e,n\nC,{},{}\n".format(*TRUTH["C"]))
    found = command("run", detail_survey(), "control.csv", "--fix", "A", "--fix", "C", *SIGMAS, "--json").json
    assert [found["points"]["7"][axis] for axis in "enh"] == pytest.approx(TRUTH["7"], abs=6e-4)
    assert any("A in enh (day.gsi:2), " in note or "A in enh (day.gsi:2)." in note for note in found["notes"])
