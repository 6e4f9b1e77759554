"""Tables as surveyors keep them: with no header or their country's, and with notes and totals around them."""

import pickle
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import adjust

CASES = Path(__file__).parents[1] / "cases"
KEYS = {"level_sigma": "1 mm", "direction_sigma": "2 arcsec", "distance_sigma": "1 mm"}
LEVELS = "from,to,level,length\nA,B,1.000,300\nB,A,-1.001,300\n"
CONTROL = "id,e,n,h,fix\nA,0,0,10,enh\nB,0,100,,en\n"


@pytest.fixture
def read(tmp_path):
    def network(observations=LEVELS, points="id,h,fix\nA,10,h\n", **keys):
        (tmp_path / "o.csv").write_text(observations, encoding="utf-8")
        (tmp_path / "p.txt").write_text(points, encoding="utf-8")
        return adjust.read(tmp_path / "o.csv", points=tmp_path / "p.txt", **{"instruments": {"TS": KEYS}} | keys)

    return network


def case(name, file, **keys):
    return adjust.read(CASES / name / file, points=CASES / name / "p.csv", instruments={"TS": KEYS}, **keys).adjust()


def rise(result):
    return result.between("A", "B").height_difference


@pytest.mark.parametrize(
    ("order", "text"),
    [
        ("PNEZD", "A,2000.5,1000.25,10.1,iron pin\nB,2100,1100,11.1,\n"),
        ("penzd", "A, 1000.25, 2000.5, 10.1, iron pin\nB, 1100, 2100, 11.1\n"),
        ("PNEZD", "Control points\n\nA 2000.5 1000.25 10.1 iron pin\nB 2100 1100 11.1\n"),
        ("PNEZD", "A 2000,5 1000,25 10,1 iron pin\nB 2100 1100 11,1\n"),
        ("P,E,N,Z,D", "A;1000,25;2000,5;10,1;iron pin\nB;1100;2100;11,1;\n"),
        ("PDZNE", "# by hand\nA\tiron pin\t10.1\t2000.5\t1000.25\nB\t\t11.1\t2100\t1100\n"),
        ("PNEZD", "P,E,N,Z,D\nA,1000.25,2000.5,10.1,iron pin\nB,1100,2100,11.1,\n"),
    ],
)
def test_points_with_no_header_are_read_in_the_stated_order(read, order, text):
    points = read(points=text, point_order=order).points
    assert points[["e", "n", "h"]].to_numpy().tolist() == [[1000.25, 2000.5, 10.1], [1100, 2100, 11.1]]
    assert points["description"].to_dict() == {"A": "iron pin", "B": ""}
    assert points.at["A", "source_line"] == 1 + text[: text.index("A")].count("\n")


@pytest.mark.parametrize(("order", "expected"), [("PNE", [7, 5, np.nan]), ("PEND", [5, 7, np.nan])])
def test_an_order_may_lack_parts(read, order, expected):
    np.testing.assert_equal(
        read(points="1,5,7\n", point_order=order).points.loc["1", ["e", "n", "h"]].tolist(), expected
    )


@pytest.mark.parametrize(
    ("order", "text", "message"),
    [
        (None, "A,1,2,3,IP\n", r"p.txt:1: the table has no header.*--point-order PNEZD.*point_order = "),
        (None, "Control points\nA,1,2,3,IP\n", r"no header.*--point-order PNEZD"),
        ("PNE", "A,1.5,2.5,3.5\n", r"p.txt:1: the row has more cells than the stated order has \(id, n, e\)"),
        ("PNE", "A 1.5 2.5 3.5\n", r"p.txt:1: the row has more cells than the stated order"),
        ("PNED", "A,1.5,2.5,3.5,IP\n", r"p.txt:1: the row has more cells"),
        ("PNEZD", "A,1.5,2.5,IP\n", r"p.txt:1: column 'h'"),
        ("PNEZD", "A,1.x,2.5,3.5,IP\nB,1,2,3\n", r"p.txt:1: column 'n'"),
        ("PXYZ", "A,1,2,3\n", r"point_order: expected the columns' letters"),
        ("PNZ", "A,1,2\n", r"point_order: expected"),
    ],
)
def test_an_order_is_never_guessed(read, order, text, message):
    with pytest.raises(adjust.InputError, match=message):
        read(points=text, **({"point_order": order} if order else {}))


def test_the_order_is_a_flag_too(command, tmp_path):
    (tmp_path / "o.csv").write_text(LEVELS)
    (tmp_path / "p.csv").write_text("A,10.0,bolt\n")
    points = command("run", "o.csv", "--points=p.csv", "--point-order=PZD", "--level-sigma=1mm", "--json").json[
        "points"
    ]
    assert points["B"]["h"] - points["A"]["h"] == pytest.approx(1.0005)
    assert points["A"]["description"] == "bolt"


@pytest.mark.parametrize("file", ["lr.csv", "sets.csv"])
def test_sets_are_rounds(file):
    result = case("sets-and-faces", file)
    # The four angles B–A–C are 90° and 2″, 3″, 1″ and −1″.
    assert np.degrees(result.between("A", "C").azimuth) == pytest.approx(90 + 1.25 / 3600, abs=0.05 / 3600)
    assert result.summary["global_test"] == "passed"
    assert not any("ignored" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("one", "two"), [("FL", "FR"), ("F1", "F2"), ("D", "R"), ("Face left", "F.R."), ("Direct", "Rev")]
)
def test_words_for_the_faces(read, one, two):
    text = (CASES / "sets-and-faces" / "lr.csv").read_text().replace(",R,", f",{two},").replace(",L,", f",{one},")
    readings = read(text, CONTROL).observations
    assert readings.loc[readings["kind"] == "direction", "face"].tolist() == [1, 1, 2, 2] * 2


def test_horiz_angle_with_a_backsight_is_an_angle():
    np.testing.assert_allclose(
        case("unknown-header", "o.csv").points.loc["C", ["e", "n"]].tolist(), [100, 0], atol=1e-4
    )


@pytest.mark.parametrize(
    "header",
    [
        "Occupied,Backsight,Foresight,Horiz Angle,Vert Angle,Slope Dist,HI,Rod",
        "Occ Pt,BS Pt,FS Pt,Angle Right,Zenith,Slope Dist.,H.I.,HT",
        "Stn,R.O.,To Stn,Hor. Angle,VCR,SD,Inst Ht,Target Ht",
        "At,From,To,Angle,Zen Angle,Slope distance,HI,Rod Ht",
    ],
)
def test_american_and_british_headers(read, header):
    result = read(f"{header}\nA,B,C,90-00-00,60-00-00,100.000,1.5,2.0\n", CONTROL, curvature=False).adjust()
    np.testing.assert_allclose(result.points.loc["C", ["e", "n", "h"]].tolist(), [50 * 3**0.5, 0, 59.5], atol=1e-6)


def test_a_new_header_yields_to_a_better_one(read):
    network = read("from,to,Horiz Angle,Hz,HD\nA,B,5-00-00,0-00-00,100\n", CONTROL)
    assert network.observations["value"].tolist() == [100, 0]


def test_angles_are_reported_as_they_were_typed(tmp_path):
    case("dms-shown-decimal", "o.csv").write(tmp_path / "r.txt")
    assert "90-10-30.00" in (tmp_path / "r.txt").read_text(encoding="utf-8")
    case("dms-shown-decimal", "o.csv", units={"angle": "deg"}).write(tmp_path / "r.txt")
    assert "90.17500" in (tmp_path / "r.txt").read_text(encoding="utf-8")


def test_a_note_beside_a_sheet():
    result = adjust.read(CASES / "note-beside-table" / "b.xlsx", instruments={"TS": KEYS}).adjust()
    assert rise(result) == pytest.approx(1.0005)
    assert "(column 6)" in result.warnings[0]


def test_notes_and_totals_all_round_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["from", "to", "level", "length", None, "Job", 12],
        ["A", "B", 1.0, 300],
        ["B", "A", -1.001, 300],
        [None, "Total", -0.001, 600],
        [None, None, None, None, None, "checked"],
    ):
        book.active.append(row)
    book.save(tmp_path / "b.xlsx")
    result = adjust.read(tmp_path / "b.xlsx", instruments={"TS": KEYS}).adjust()
    assert rise(result) == pytest.approx(1.0005)
    assert any("line 4 (Total), line 5 (checked)" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (LEVELS.replace("300\n", "300,,rain after lunch\n", 1), "(column 6)"),
        ("from,to,level,length,,\nA,B,1,300,,rain\nB,A,-1.001,300,,\n", "(column 6)"),
        (LEVELS.replace(",", ";").replace("300\n", "300;rain\n", 1), "(column 5)"),
        (LEVELS + "Total,,-0.001,600\n", "line 4 (Total)"),
        (LEVELS + ",,Sum:,600\n", "line 4 (Sum:)"),
        (LEVELS + ",,-0.001,600\n", "line 4"),
        (LEVELS + "\nObserved by:,the second crew\nPrinted on 12.03.2024\n", "line 5 (Observed by:), line 6"),
    ],
)
def test_notes_and_totals_are_passed_over_with_a_warning(read, text, told):
    result = read(text).adjust()
    assert rise(result) == pytest.approx(1.0005)
    assert told in result.warnings[0]
    assert result.summary["verdict"] == "passed"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LEVELS + "A,B,1,002,rain\n", "csv:4: the row has more cells"),
        (LEVELS + "A,B,1,002,300\n", "csv:4: the row has more cells"),
        ("from;to;level;length;code\nA;B;;1.0;300;peg\n", "csv:2: the row has more cells"),
        (LEVELS + ",,1.002,300\n", "csv:4: the point 'from' is missing"),
        (LEVELS + "A,,1.002,300\n", "csv:4: the point 'to' is missing"),
        (LEVELS + "A B 1.002 300\n", "csv:4: the row holds no reading"),
        (LEVELS + "A,SUM,,\n", "csv:4: the row holds no reading"),
        (LEVELS + "A,B,1.0O2,300\n", "csv:4: column 'level'"),
    ],
)
def test_a_damaged_row_is_no_note(read, text, message):
    with pytest.raises(adjust.InputError, match=message):
        read(text)


def test_a_total_may_add_up_the_rounds_too(read):
    book = (CASES / "sets-and-faces" / "lr.csv").read_text()
    assert read(f"{book}Total,12,,,,800.001\n", CONTROL).observations.equals(read(book, CONTROL).observations)


def test_lines_with_no_numbers_are_not_taken_for_a_header(read):
    text = "```\nA,1,2,3,pin\nSTA,,,,lost\nB,4,5,6,nail\n```\n"
    assert list(read(points=text, point_order="PNEZD").points.index) == ["A", "STA", "B"]
    assert read(points="id,desc\nA,nail in 5 m of kerb\n").points.at["A", "description"] == "nail in 5 m of kerb"
    with pytest.raises(adjust.InputError, match=r"o.csv:1: the table has no header.*--points.*--point-order"):
        read("A,1,2,3\n", point_order="PNEZ")


def test_a_point_may_be_called_sum(read):
    book = "from,to,Hz,HD\nA,B,0-00-00,100\n,C,10-00-00,50\n,SUM,90-00-00,150\n"
    assert read(book, CONTROL).adjust().points.at["SUM", "e"] == pytest.approx(150)
    assert list(read(points="id,h\nA,1\nB,2\nSUM,4\nTotal,7\n").points.index) == ["A", "B", "SUM"]


def test_rows_between_ditto_marks_are_not_lost_unseen(read):
    result = read('from,to,level,length,code\nA,B,1,300,peg\nB,A,-1,300,"\nA,B,1.001,300,"\n').adjust()
    assert "o.csv:3 is closed only on line 4" in result.warnings[0]
    assert result.summary["verdict"] == "check"


@pytest.mark.parametrize(
    ("header", "cell", "verdict"),
    [("Temp", "12", "passed"), ("sigma_slope", "1", "passed"), ("Backsight", "Z", "passed"), ("HT", "1.5", "check")],
)
def test_a_known_column_with_no_effect_is_reported(read, header, cell, verdict):
    result = read(LEVELS.replace("length\n", f"length,{header}\n").replace("300\n", f"300,{cell}\n")).adjust()
    assert rise(result) == pytest.approx(1.0005)
    assert f"no effect on its readings: {header} (only for" in result.warnings[0]
    assert result.summary["verdict"] == verdict


def test_any_refusal_lists_the_ignored_columns(read, command, tmp_path):
    with pytest.raises(adjust.InputError, match=r"(?s)sigma.*ignored: Genauigkeit") as caught:
        read("from,to,level,Genauigkeit\nA,B,1.0,2\n", instruments={})
    assert len(caught.value.problems) == 1
    assert "Genauigkeit" in str(pickle.loads(pickle.dumps(caught.value)))
    with pytest.raises(adjust.SolveError, match=r"(?s)do not determine.+ignored: Richtung"):
        read("from,to,HD,Richtung\nA,C,5,0\nB,D,5,0\n", CONTROL).adjust()
    (tmp_path / "o.csv").write_text("from,to,level,Winkel\nA,B,1.0,\nB,C,,12\n")
    outcome = command("run", "o.csv", "--level-sigma", "1mm")
    assert outcome.status == 2
    assert "error: o.csv:3: the row holds no reading\nwarning: Columns of o.csv that are ignored: Winkel" in outcome.err
