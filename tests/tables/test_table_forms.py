"""Tables as people and their programs save them. Each form must give the clean file's result."""

import csv
import datetime
import io

import numpy as np
import openpyxl
import pytest

import adjust

PROJECT = """points = "{points}"
observations = "{observations}"
curvature = false
{keys}
[units]
angle = "{angle}"
[instruments.TS]
distance_sigma = "1 mm"
direction_sigma = "2 arcsec"
azimuth_sigma = "5 arcsec"
{tables}
"""
POINTS = [
    ["id", "e", "n", "h", "fix"],
    ["A", "1000.0", "2000.0", "50.25", "enh"],
    ["B", "1000.0", "3234.5", "60", "enh"],
]
HEADER = ["from", "to", "direction", "zenith", "slope", "hi", "ht"]
TRUTH = {"A": (1000.0, 2000.0, 50.25), "B": (1000.0, 3234.5, 60.0), "C": (1575.3, 2572.9, 78.2)}


def sight(station, target, hi, ht):
    """A simulated row on a flat earth. Angles are degrees, minutes and seconds."""

    def rounded(angle):
        minutes, tenths = divmod(round(np.degrees(angle) % 360 * 36_000), 600)
        return *divmod(minutes, 60), tenths / 10

    east, north, up = np.subtract(TRUTH[target], TRUTH[station]) + np.array([0, 0, ht - hi])
    angles = np.arctan2(east, north) + 0.2, np.arctan2(np.hypot(east, north), up)
    return [station, target, *map(rounded, angles), f"{np.linalg.norm([east, north, up]):.4f}", str(hi), str(ht)]


READINGS = [sight("A", "B", 1.5, 1.5), sight("A", "C", 1.5, 1.6), sight("B", "A", 1.4, 1.4), sight("B", "C", 1.4, 1.6)]


def book(angle=lambda d, m, s: repr(d + m / 60 + s / 3600), header=HEADER):
    return [header, *([angle(*cell) if isinstance(cell, tuple) else cell for cell in row] for row in READINGS)]


def delimited(rows, separator=",", end="\n", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=end, **options).writerows(rows)
    return text.getvalue()


def commas(rows):
    return [[cell.replace(".", ",") for cell in row] for row in rows]


def workbook(**sheets):
    def typed(cell):
        try:
            return float(cell) if isinstance(cell, str) and "." in cell else cell
        except ValueError:
            return cell

    file, data = openpyxl.Workbook(), io.BytesIO()
    file.remove(file.active)
    for title, rows in sheets.items():
        sheet = file.create_sheet(title)
        for row in rows:
            sheet.append([typed(cell) for cell in row])
    file.save(data)
    return data.getvalue()


@pytest.fixture
def solve(tmp_path):
    def run(observations, points=None, *, suffix=".csv", encoding="utf-8", angle="deg", keys="", tables="", **flags):
        names = {"observations": f"observations{suffix}", "points": f"points{suffix}" if points else "points.csv"}
        project = PROJECT.format(**names, keys=keys, angle=angle, tables=tables)
        files = {names["observations"]: observations, names["points"]: points or delimited(POINTS), "job.toml": project}
        for name, content in files.items():
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return adjust.read(tmp_path / "job.toml", **flags).adjust()

    return run


@pytest.fixture
def same(solve):
    clean = solve(delimited(book())).dataset
    assert [float(clean[axis].sel(point="C")) for axis in "enh"] == pytest.approx(TRUTH["C"], abs=0.001)

    def check(*arguments, ids="ABC", **options):
        result = solve(*arguments, **options)
        assert result.dataset.point.to_numpy().tolist() == list(ids)
        for name in ("e", "n", "h", "sigma_e", "observed", "residual"):
            np.testing.assert_allclose(result.dataset[name], clean[name], rtol=0, atol=1e-9)
        return result

    return check


TEXT_FORMS = {
    "CR LF": lambda rows: delimited(rows, end="\r\n"),
    "CR": lambda rows: delimited(rows, end="\r"),
    "no last line end": lambda rows: delimited(rows).rstrip(),
    "DOS end of file": lambda rows: delimited(rows) + "\x1a",
    "semicolons": lambda rows: delimited(rows, ";"),
    "tabs": lambda rows: delimited(rows, "\t"),
    "bars": lambda rows: delimited(rows, "|"),
    "spaces": lambda rows: delimited(rows, " "),
    "aligned": lambda rows: "".join("".join(f"{cell:>22}" for cell in row) + "\n" for row in rows),
    "all quoted": lambda rows: delimited(rows, quoting=csv.QUOTE_ALL),
    "decimal commas": lambda rows: delimited(commas(rows), ";"),
    "decimal commas and tabs": lambda rows: delimited(commas(rows), "\t"),
    "decimal commas and spaces": lambda rows: delimited(commas(rows), " "),
    "decimal commas in quotes": lambda rows: delimited(commas(rows)),
    "thousands": lambda rows: delimited(rows, "\t").replace("1234.", "1,234.").replace("3234.", "3 234."),
    "thousands by points": lambda rows: delimited(commas(rows), ";").replace("1234,", "1.234,"),
    "title": lambda rows: "Bridge 7, from pier to pier; 2026\nCrew: 2\n\n" + delimited(rows),
    "title over semicolons": lambda rows: "sep=;\nSurvey of 1,5 km, spring;;;\n" + delimited(rows, ";"),
    "title over spaces": lambda rows: "Readings from A to C\n" + delimited(rows, " "),
    "header as a comment": lambda rows: "# job 7\n# " + delimited(rows, " "),
    "blanks and comments": lambda rows: delimited(rows).replace("\nB", '\n\n,,,\n  \n# a, b\n"# c, d",,\n// e\nB'),
    "header again": lambda rows: delimited([*rows[:2], rows[0], *rows[2:]]),
    "padded": lambda rows: "".join(",".join(f"  {cell} \xa0" for cell in row) + "\n" for row in rows),
    "separators at the end": lambda rows: delimited([[*row, "", ""] for row in rows]),
    "capitals": lambda rows: delimited([[cell.upper() for cell in rows[0]], *rows[1:]]),
}


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_forms(same, form):
    assert not same(TEXT_FORMS[form](book()), TEXT_FORMS[form](POINTS)).warnings


@pytest.mark.parametrize(
    ("encoding", "ids"),
    [
        *((form, ("Věž", "Репер", "测站")) for form in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        ("cp1250", ("Říp", "Sněžka", "Kříž")),
        ("iso8859-2", ("Šárka", "Sněžka", "Kříž")),
        ("cp1252", ("Süd", "Höhe", "Straße")),
        ("cp1251", ("А", "Б", "В")),
        ("cp1251", ("Пункт1", "Пункт2", "Рп3")),
        ("koi8-r", ("Север", "Опора", "Мост")),
        ("cp866", ("Север", "Опора", "Мост")),
        ("gbk", ("甲", "乙", "丙")),
        ("gbk", ("测站1", "测站2", "控制点")),
    ],
)
def test_encodings(same, encoding, ids):
    def renamed(rows):
        return delimited([[dict(zip("ABC", ids, strict=True)).get(cell, cell) for cell in row] for row in rows])

    result = same(renamed(book()), renamed(POINTS), encoding=encoding, ids=ids, keys=f'title = "{" ".join(ids)}"')
    assert result.dataset.title == " ".join(ids)


def test_a_doubtful_code_page_is_named_and_can_be_set(same, solve):
    text = delimited(book()).replace("C", "Plzeň")
    assert "cp1250 would give Plzeň" in solve(text, encoding="cp1250").warnings[0]
    assert not same(text, encoding="cp1250", keys='encoding = "cp1250"', ids=["A", "B", "Plzeň"]).warnings
    # The points, in UTF-8, show how the name is spelt.
    same(text.encode("cp1250"), delimited([*POINTS, ["Plzeň"]]), ids=["A", "B", "Plzeň"])


@pytest.mark.parametrize("declaration", ["", '<?xml version="1.0" encoding="UTF-8"?>'])
@pytest.mark.parametrize("encoding", ["cp1250", "utf-16-le"])
def test_xml_in_an_encoding_that_it_does_not_declare(tmp_path, declaration, encoding):
    text = f"""{declaration}<gama-local><network><points-observations><point id="Říp" z="1" fix="z"/>
    <point id="Sněžka" adj="z"/><height-differences><dh from="Říp" to="Sněžka" val="2" stdev="1"/>
    </height-differences></points-observations></network></gama-local>"""
    (tmp_path / "a.gkf").write_text(text, encoding=encoding)
    assert float(adjust.read(tmp_path / "a.gkf").adjust().dataset.h.sel(point="Sněžka")) == pytest.approx(3)


@pytest.mark.parametrize(
    ("angle", "unit"),
    [
        (lambda d, m, s: f"{d}-{m:02}-{s:04.1f}", "gon"),
        (lambda d, m, s: f"{d}°{m}′{s}″", "gon"),
        (lambda d, m, s: f"{d}° {m}' {s}\"", "gon"),
        (lambda d, m, s: f"{d} {m} {s}", "gon"),
        (lambda d, m, s: f"{d}:{m}:{s}", "gon"),
        (lambda d, m, s: f"{d}°{m + s / 60!r}'", "gon"),
        (lambda d, m, s: f"{d}.{m:02}{round(10 * s):03}", "dms"),
    ],
)
def test_angles(same, angle, unit):
    same(delimited(book(angle)), angle=unit)
    same(delimited(commas(book(angle)), ";"), angle=unit)


@pytest.mark.parametrize(
    ("bearing", "degrees"),
    [("N30-15-00E", 30.25), ("S 30°15′00″ E", 149.75), ("s30.15w", 210.25), ("N 30 15 00 W", 329.75)],
)
def test_quadrant_bearings(solve, bearing, degrees):
    point = solve(f"from,to,Bearing,Distance\nA,C,{bearing},100\n", angle="dms").dataset.sel(point="C")
    assert np.degrees(np.arctan2(point.e - 1000, point.n - 2000)) % 360 == pytest.approx(degrees)


@pytest.mark.parametrize(
    "header",
    [
        "Station,Target,Hz,V,SD,HI,HT",
        "from_pillar,to_pillar,Horizontal angle (dd),Zenith Angle [°],slope_distance_m,height_of_instrument,th",
        "STN,Point ID,Dir,ZA,Slope Dist. (Metres),Instrument height / m,Target height in m",
    ],
)
def test_usual_headers(same, header):
    points = delimited([["Point", "Easting (m)", "Y (Northing)", "Elevation", "Fixed"], *POINTS[1:]])
    assert not same(delimited(book(header=header.split(","))), points.replace("enh", "yes")).warnings


def test_units_in_headers_and_in_a_row_below(same):
    rows = book(lambda d, m, s: repr((d + m / 60 + s / 3600) / 0.9))
    rows = [[*row[:5], *(repr(1000 * float(cell)) for cell in row[5:])] for row in rows[1:]]
    same(delimited([["from", "to", "Hz (Gon)", "V [grad]", "SD", "hi_mm", "ht [mm]"], *rows]))
    same(delimited([HEADER, ["", "", "[gon]", "gon", "m", "mm", "mm"], *rows]))


def test_a_field_book_names_its_station_once_and_may_repeat_what_is_derived(same):
    rows = [[*row, "1.0", "2.0"] for row in book()]
    rows[0][-2:], rows[2][0], rows[4][0] = ["HD", "dH"], "", ""
    assert "ignored: HD, dH" in same(delimited(rows)).warnings[0]


def test_columns_maps_any_header_and_the_rest_are_listed(same, solve):
    header = ["Standpunkt", "Ziel", "Richtung", "zenith", "distance", "hi", "ht"]
    text = delimited([[*row, "Wetter", "7"] for row in book(header=header)]).replace("Wetter,7", "Wetter,Nummer", 1)
    with pytest.raises(adjust.InputError, match=r"needs a column 'from'.*Standpunkt.*\[columns\]"):
        solve(text)
    mapping = '[columns]\nfrom = "standpunkt"\nZiel = "to"\ndirection = "Richtung"\nslope = "distance"\n'
    assert "ignored: Wetter, Nummer" in same(text, tables=mapping).warnings[0]
    assert not same(text, tables=mapping + 'ignore = ["Wetter", "Nummer"]').warnings
    with pytest.raises(adjust.InputError, match=r"job\.toml:\d+: columns.sigma: no table has a header 'Fehler'"):
        solve(text, tables=mapping + 'sigma = "Fehler"')


@pytest.mark.parametrize(
    ("text", "name", "value"),
    [
        ("Type,From,To,Value,SD\ndH,A,C,1.5,3\n", "sigma", 0.003),
        ("from,to,dh,sigma\nA,C,1.5,3\n", "observed", 1.5),
        ("from,to,azimuth,distance,sigma_distance,SD Az\nA,C,10,50,3,-\n", "sigma", 0.003),
        ("from;to;level;sigma\nA;C;1,234;1\n", "observed", 1.234),
        ('from,to,level,sigma\nA,C,"1,234","0,5"\n', "observed", 1.234),
        ("from to  level sigma  note\nA    C   1.5   3      sunny and warm\n", "sigma", 0.003),
        ("from to  slope  level  sigma\nA    C          1.5    3\n", "observed", 1.5),
    ],
)
def test_what_the_context_settles(solve, text, name, value):
    readings = solve(text).dataset
    assert float(readings[name][readings.kind != "azimuth"].item()) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('from,to,azimuth,distance\nA,C,10.5,"1,234"\n', r"csv:2: column 'distance': '1,234' is ambiguous.*decimal"),
        ("from\tto\tlevel\tsigma\nA\tC\t1,234\t1\n", r"csv:2: .*'1,234' is ambiguous"),
        ("from;to;azimuth;distance\nA;C;10,5;1.234\n", r"csv:2: .*'1.234' is ambiguous"),
        ("from,to,distance\nA,C,12,5\n", r"csv:2: the row has more cells"),
        ("from,to,distance,SD\nA,C,12.5,1\n", r"column 'SD': .*slope distance or a standard deviation.*\[columns\]"),
        ("from,to,Hz,V,Dist\nA,C,1,89,12.5\n", r"column 'Dist': .*slope = \"Dist\" or distance"),
        ("from,to,Hz,V,SD\nA,C,1,2.5,12.5\n", r"column 'V': .*angles of elevation"),
        ("from,Station,to,Target,Tgt,level\nA,A,C,C,C,x\n", r"csv:2: column 'level': expected a number"),
        ("from,Target,Tgt,level\nA,C,C,1\n", r"'Target' and 'Tgt' both give it"),
        ("from,to,level,sigam\nA,C,1,2\n", r"did you mean 'sigma'"),
        ("from to direction distance\nA C 12.5\n", r"csv:2: the row has 3 cells for 4 columns"),
        ("from,to,azimuth\nA,C,N95-00-00E\n", r"csv:2: .*at most a right angle"),
        ("from,to,dx\nA,C,\n", r"csv:2: the row holds no reading"),
        ("A,C,12.5\nA,B,13.5\n", r"csv:1: the table has no header"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_remedy(solve, text, message):
    with pytest.raises(adjust.InputError, match=message):
        solve(text)


@pytest.mark.parametrize(("decimal", "metres"), [("comma", 1.234), ("point", 1234)])
def test_decimal_settles_only_what_is_in_doubt(solve, decimal, metres):
    points = "id,h,fix\nA,100.000,h\n"
    result = solve("from\tto\tlevel\tsigma\nA\tC\t1,234\t1\n", points, decimal=decimal)
    assert result.dataset.h.to_numpy() == pytest.approx([100, 100 + metres])


def test_x_and_y_need_their_axes(same, solve):
    points = delimited([["Name", "Y", "X", "Z", "fix"], *POINTS[1:]]).replace("enh", "xyz")
    with pytest.raises(adjust.InputError, match=r"points\.csv:1: columns x, y need axes"):
        solve(delimited(book()), points)
    same(delimited(book()), points, axes="ne")


def named_once(blank=""):
    return [HEADER, *([row[0] if number % 2 == 0 else blank, *row[1:]] for number, row in enumerate(book()[1:]))]


def test_a_dash_between_spaces_is_an_empty_cell_in_any_column(same):
    rows = [[*row, "-" if number else "use"] for number, row in enumerate(named_once("-"))]
    same(delimited(rows, " "), suffix=".txt")


@pytest.mark.parametrize("rule", ["-" * 40, "---- -- ----", "====="])
def test_a_rule_under_the_header(same, rule):
    same(delimited([HEADER, rule.split(), *book()[1:]], " "), suffix=".txt")


def test_a_row_of_its_own_for_each_station(same):
    rows = [HEADER]
    for station, *readings, hi, ht in named_once()[1:]:
        rows += [[station, "", "", "", "", hi, ""]] * bool(station) + [["", *readings, "", ht]]
    same(delimited(rows))


def test_a_station_row_starts_a_set_up(solve):
    rounds = "".join(f"A,,,\n,B,{zero},\n,P,{zero + 90},50\n" for zero in (0, 60))
    found = solve("from,to,Hz,HD\n" + rounds).dataset.sel(point="P")
    assert (float(found.e), float(found.n)) == pytest.approx((1050, 2000), abs=1e-6)


@pytest.mark.parametrize(("header", "cells"), [("E N H", "1 2 3"), ("Type", "nail")])
def test_other_columns_of_a_field_book_are_ignored(same, header, cells):
    rows = [[*row, *(cells if number else header).split()] for number, row in enumerate(book())]
    assert "ignored" in same(delimited(rows)).warnings[0]


def test_heights_in_a_column_called_prism_are_doubted(solve):
    result = solve(delimited(book(header=[*HEADER[:-1], "Prism"])))
    assert any('ht = "Prism"' in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("ours", "theirs"), [("direction", "H"), ("zenith", "Z"), ("direction", "Angle")], ids=["H", "Z", "Angle"]
)
def test_a_doubtful_header_of_a_field_book_names_its_remedy(solve, same, ours, theirs):
    text, remedy = delimited(book()).replace(ours, theirs), f'{ours} = "{theirs}"'
    with pytest.raises(adjust.InputError, match=remedy):
        solve(text)
    same(text, tables=f"[columns]\n{remedy}")


def test_minutes_in_a_column_of_their_own_are_not_dropped(solve):
    with pytest.raises(adjust.InputError, match="minutes of Bearing"):
        solve("from,to,Bearing,min,sec,distance\nA,P,90,30,15,50\n")


@pytest.mark.parametrize(("word", "letter", "ours"), [("Northing", "N", "geoid"), ("Elevation", "h", "ignore")])
def test_a_letter_does_not_displace_the_whole_word(solve, same, word, letter, ours):
    header = [word if name == letter.lower() else name for name in POINTS[0]]
    points = delimited([[*header, letter], *([*row, "0" if ours == "geoid" else "97"] for row in POINTS[1:])])
    with pytest.raises(adjust.InputError, match=f'{ours} = "{letter}"'):
        solve(delimited(book()), points)
    same(delimited(book()), points, tables=f'[columns]\n{ours} = "{letter}"')


def test_n_for_no_never_fixes_a_northing(solve, same):
    def points(header, yes):
        return delimited([[*POINTS[0][:4], header], *([*row[:4], yes] for row in POINTS[1:])]) + "C,1575,2573,78,N\n"

    same(delimited(book()), points("Fixed", "Y"))
    for header, yes in (("fix", "yes"), ("Fixed", "N")):
        with pytest.raises(adjust.InputError, match="no or north"):
            solve(delimited(book()), points(header, yes))


def test_workbooks(same, solve, tmp_path):
    titled = [["Bridge", datetime.date(2026, 3, 1)], [], ["# first day"], *book()]
    result = same(workbook(Sheet=titled), workbook(Sheet=POINTS), suffix=".xlsx")
    assert result.dataset.line.to_numpy().min() == 5 and not result.warnings
    both = workbook(Notes=[["Sunny"]], Control=POINTS, Monday=book())
    assert same(both, both, suffix=".xlsx").warnings[1].endswith("not read: Notes, Control.")
    instrument = {"default": {"distance_sigma": "1 mm", "direction_sigma": "2 arcsec"}}
    keys = {"units": {"angle": "deg"}, "instruments": instrument, "curvature": False}
    alone = adjust.read(tmp_path / "points.xlsx", **keys).adjust()
    assert alone.dataset.e.equals(result.dataset.e) and alone.warnings[0].endswith("not read: Notes.")

    twice = workbook(Monday=book(), Tuesday=book()[:3])
    read = solve(twice, suffix=".xlsx").summary["observations"]
    assert read == result.summary["observations"] + 6
    chosen = adjust.read(tmp_path / "job.toml", observations=str(tmp_path / "observations.xlsx#Tuesday"))
    assert chosen.adjust().summary["observations"] == 6


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=1+1", "formula has no stored value"), (datetime.time(12, 34, 56), "date or a time"), ("#REF!", "error #REF")],
)
def test_a_cell_that_a_spreadsheet_spoilt_is_not_taken_as_empty(solve, cell, message):
    rows = book()
    rows[2][2] = cell
    with pytest.raises(adjust.InputError, match=rf"observations\.xlsx:3: column 'direction': .*{message}"):
        solve(workbook(Sheet=rows), suffix=".xlsx")


def test_an_id_that_a_workbook_shows_as_007(solve):
    file, data = (
        openpyxl.load_workbook(io.BytesIO(workbook(Sheet=[["from", "to", "level", "sigma"], ["A", 7, 1, 1]]))),
        io.BytesIO(),
    )
    file.active["B2"].number_format = "000"
    file.save(data)
    assert "007" in solve(data.getvalue(), suffix=".xlsx").dataset.point


def test_the_busselton_readings_are_a_network_as_they_are(reference):
    folder = reference / "calibration"
    settings = {
        "atmosphere": "applied",
        "instruments": {"default": {"distance_sigma": "1 mm", "direction_sigma": "1 arcsec"}},
    }
    for name, kinds in (("instrument", 1), ("baseline", 2)):
        path = folder / f"busselton-{name}-readings.csv"
        network = adjust.read(path, points=folder / "busselton-pillars.csv", **settings)
        assert f"6 points, {kinds * (len(path.read_text().splitlines()) - 1)} observations" in repr(network)


@pytest.mark.parametrize("second", ["-,-,-,-,-", "---,---,---,---,---", ",,,g,US ft"])
def test_dashes_and_short_unit_names(tmp_path, second):
    units = {"angle": "gon", "length": "us-ft"} if "g" not in second else {}
    (tmp_path / "book.csv").write_text(f"from,to,back,azimuth,distance\n{second}\nA,B,-,100,3937\n")
    (tmp_path / "points.csv").write_text("id,e,n,fix\nA,0,0,en\nB,,,-\n")
    instrument = {"default": {"azimuth_sigma": "1 mgon", "distance_sigma": "1 mm"}}
    keys = {"points": tmp_path / "points.csv", "units": units, "instruments": instrument, "variance": "APRIORI"}
    assert adjust.read(tmp_path / "book.csv", **keys).adjust().dataset.e.sel(point="B") == pytest.approx(1200)
