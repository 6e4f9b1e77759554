"""Worked examples from teaching texts and Bronshtein's handbook, with recomputed answers."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

from adjust import InputError
from adjust.metrology import evaluate

SERIES = [1.592, 1.581, 1.574, 1.566, 1.603, 1.580, 1.591, 1.583, 1.571, 1.559]
MEANS, SIGMAS = np.array([1.573, 1.580, 1.582, 1.589, 1.591]), np.array([0.010, 0.004, 0.005, 0.009, 0.011])
ROD = "150.14 150.04 149.97 150.08 149.93 149.99 150.13 150.09 149.89 150.01 149.99 150.04 150.02 149.94 150.19 "
ROD += "149.93 150.09 149.83 150.03 150.07"


def near(expected, places):
    return pytest.approx(expected, abs=0.51 * 10.0**-places)


@pytest.mark.parametrize("limit", ["0.06% + 0.3", "±(0.06 % of reading + 0.04 % of 750 V)", "600ppm+300 mV"])
def test_voltmeter(command, networks, limit):
    arguments = "evaluate", networks / "voltmeter/readings.csv", "--limit", limit, "-k", 2, "--bins", 9
    found = command(*arguments, "--json").json
    output, facts = found["outputs"]["voltage"], found["summary"]
    assert output["value"] == near(220.88833, 5)
    assert [facts["s"], facts["limit"], output["u"], output["U"]] == near([0.340031, 0.432533, 0.257324, 0.514648], 6)
    assert output["budget"] == near({"readings": 0.062081, "limit": 0.249723}, 6)
    assert output["dof"] == pytest.approx(29 * (0.257324 / 0.062081) ** 4, rel=1e-4)
    assert (found["histogram"]["counts"], found["warnings"]) == ([1, 2, 4, 3, 5, 4, 3, 3, 5], [])
    assert output["negligible"] == ["readings"]
    text = command(*arguments).out
    assert "220.89 ± 0.26" in text and "(220.89 ± 0.51) V" in text
    assert "220.89(26)" in command(*arguments, "--concise").out


def test_a_plain_series():
    found = evaluate(SERIES)
    facts, s = found.summary, 0.0131572
    assert [facts["mean"], facts["s"], facts["u_mean"]] == near([1.580, s, 0.0041607], 7)
    expected = [1 / (s * 2**0.5), s * (2 / np.pi) ** 0.5, 0.67449 * s]
    assert [facts["precision"], facts["mean_error"], facts["probable_error"]] == pytest.approx(expected, rel=1e-5)
    assert facts["interval"] == pytest.approx(stats.t.interval(0.95, 9, 1.580, stats.sem(SERIES)))
    # Student's t and Grubbs' limit, from their tables.
    assert [found.outputs["value"]["k"], facts["critical_value"]] == near([2.262, 2.290], 3)


def test_weighted_means():
    table = pd.DataFrame({"v": MEANS, "sigma": SIGMAS})
    facts = evaluate(table).summary
    assert facts["mean"] == near(1.581593, 6)
    assert [facts["sigma_internal"], facts["sigma_external"]] == near([0.0027409, 0.0020839], 7)
    assert (facts["u_mean"], facts["global_test"]) == (facts["sigma_internal"], "passed")
    scattered = evaluate(table, variance="aposteriori").outputs["v"]
    assert (scattered["u"], scattered["dof"]) == (near(0.0020839, 7), 4)
    weighted = evaluate(pd.DataFrame({"v": MEANS, "weight": (0.009 / SIGMAS) ** 2})).summary
    assert [weighted["sigma_unit_weight"], weighted["u_mean"]] == near([0.0068428, 0.0020839], 7)
    assert "too small" in evaluate(table.assign(sigma=SIGMAS / 5)).warnings[0]


def test_a_rod_with_a_known_error():
    found = evaluate(list(map(float, ROD.split())), unit="mm", correction="60 um")
    output = found.outputs["value"]
    assert [found.summary["mean"], output["value"]] == pytest.approx([150.02, 150.08])
    assert [found.summary["s"], output["u"], output["dof"]] == near([0.0895015, 0.0200132, 19], 7)


def test_outliers_are_reported_and_removed_only_when_asked():
    readings = [*SERIES, 1.70, 15.8]
    kept, removed = evaluate(readings), evaluate(readings, remove_outliers=True)
    assert kept.summary["mean"] == pytest.approx(np.mean(readings))
    assert "lines 11, 12. Nothing is removed" in kept.warnings[0]
    assert removed.summary["mean"] == pytest.approx(1.580)
    assert removed.readings["used"].tolist() == [True] * 10 + [False] * 2
    assert evaluate([*SERIES, *SERIES, 1.70], screen="3sigma").summary["outliers"] == 1
    assert "cannot find" in evaluate([*SERIES[:8], 15.8], screen="3sigma").warnings[0]


def test_a_drift_is_warned_of():
    assert "drift" in evaluate(sorted(SERIES)).warnings[0]


def test_a_small_scatter_about_a_large_value_keeps_its_digits():
    assert evaluate([1e7 + 0.2, *[1e7 + 0.1, 1e7 + 0.3] * 500]).summary["s"] == pytest.approx(0.1, rel=1e-7)


def rows(pattern, comma=False):
    text = "".join(pattern.format(n + 1, f"{value:.4f}") + "\n" for n, value in enumerate(SERIES))
    return text.replace(".", ",") if comma else text


FORMS = {
    "no header": (rows("{1}"), "value", None),
    "a unit in the header": ("length [m]\n" + rows("{1}"), "length", "m"),
    "a unit after a stroke": ("U / V\n" + rows("{1}"), "U", "V"),
    "units in the cells": ("voltage\n" + rows("{1} V"), "voltage", "V"),
    "decimal commas alone": ("Länge\n" + rows("{1}", True), "Länge", None),
    "semicolons": ("Nr;Länge (mm)\n" + rows("{0};{1}", True), "Länge", "mm"),
    "spaces and commas": ("n  length\n" + rows("{0}  {1}", True), "length", None),
    "a title and units": ("Rod 7, bench 2\n\nNo,length,remark\n,mm,\n" + rows("{0},{1},ok"), "length", "mm"),
    "a title over one column": ("Rod on the bench\nlength\n" + rows("{1}"), "length", None),
    "a logger": ("time,reading\n" + rows("2026-03-01 10:00:{0:02},{1}"), "reading", None),
    "a header in a comment": ("# made today\n# i length\n" + rows("{0} {1}"), "length", None),
    "a counter and no header": (rows("{0}\t{1}"), "column 2", None),
    "one row": (", ".join(map(str, SERIES)), "value", None),
    "one row of spaces": (" ".join(map(str, SERIES)), "value", None),
    "quotes": ('"length"\n' + rows('"{1}"', True), "length", None),
    "a gap": ("length\n-\n" + rows("{1}"), "length", None),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("form", FORMS)
def test_tables_as_they_come(tmp_path, form, encoding):
    text, name, unit = FORMS[form]
    (tmp_path / "rod.csv").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    found = evaluate(tmp_path / "rod.csv")
    assert found.readings["value"].tolist() == pytest.approx(SERIES)
    assert found.outputs[name]["unit"] == unit


def test_a_workbook_and_a_block_of_readings(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Rod"], [], ["No.", "length [mm]"], *enumerate(SERIES, 1)):
        book.active.append(row)
    book.create_sheet()
    book.save(tmp_path / "rod.xlsx")
    assert evaluate(tmp_path / "rod.xlsx").outputs["length"]["value"] == pytest.approx(1.58)
    np.savetxt(tmp_path / "block.txt", np.reshape(SERIES, (2, 5)))
    assert evaluate(tmp_path / "block.txt", column="all").readings["value"].tolist() == pytest.approx(SERIES)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("v\n1.5\n", [], "one reading gives no scatter"),
        ("v\n1.5\n1.5\n1.5\n", [], "3 readings that are all the same give no scatter"),
        ("v\n", [], "no column holds numbers"),
        ("", [], "empty"),
        ("v\n1.5\n1.6\n1.x\n", [], "r.csv:4: column 'v': expected a number, found '1.x'"),
        ("v\n22l.5\n221.6\n221.7\n", [], "r.csv:2: column 'v'"),
        ("v\nNaN\n1.5\n1.6\n", [], "r.csv:2: column 'v'"),
        ("v\n1.5\ninf\n1.6\n", [], "r.csv:3: column 'v'"),
        ("1,5\n2,7\n", [], "one number or two"),
        ("v\n1,592\n1,581\n", [], "ambiguous"),
        ("a,b\n1.5,2\n1.6,3\n", [], "--column: one of a, b"),
        ("a,b\n1.5,2\n1.6,3\n", ["--column", "c"], "no column 'c'"),
        ("v,sigma\n1.5,0.1\n1.6,\n", [], "r.csv:3: column 'sigma': expected a positive"),
        ("v\n1.5\n1.6\n", ["--limit", "2 mV"], "--limit: '2 mV' has a unit, but"),
        ("v [V]\n1.5\n1.6\n", ["--limit", "1% + 3 digits"], "cannot be converted to V"),
        ("v [V]\n1.5\n1.6\n", ["--limit", "1% of range"], "as a number"),
        ("v\n1.5\n1.6\n", ["--confidence", "95"], "--confidence: expected a number from 0.5"),
        ("v\n1.5\n1.6\n", ["--seed", "1"], "--seed: this is for a budget"),
        ("v\n1.5\n1.6\n", ["-o", "r.csv"], "an input of this run"),
    ],
)
def test_faults_are_named(command, text, flags, message):
    Path("r.csv").write_text(text)
    found = command("evaluate", "r.csv", *flags)
    assert found.status == 2 and message in found.err


@pytest.mark.parametrize("readings", [[5.0], [5.0, 5.0, 5.0]])
def test_no_scatter_leaves_the_limit(readings, tmp_path):
    found = evaluate(readings, limit=0.3)
    assert (found.outputs["value"]["u"], found.outputs["value"]["dof"]) == (pytest.approx(0.3 / 3**0.5), None)
    assert "limit of error alone" in found.warnings[0]
    found.write(tmp_path / "report.html")
    assert "5.00 ± 0.17" in (tmp_path / "report.html").read_text()
    with pytest.raises(InputError, match="no scatter"):
        evaluate(readings)
