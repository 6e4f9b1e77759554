"""What the reports say, in their plain text."""

import re
from pathlib import Path

import pandas as pd

import adjust
from adjust.report.text import text_report


def test_geocentric_components_and_the_grid_are_named(command):
    """Near 9° east, geocentric y is about east, and so opposite to this user's y."""
    Path("vectors.csv").write_text("from,to,dx,dy,dz,sigma\nA,B,10,20.02,30,5\nA,B,10,20,30,5\n")
    Path("base.csv").write_text("id,x,y,h,fix\nA,-5400000,-500000,300,xyh\n")
    flags = "--points base.csv --axes sw --crs EPSG:25832 -o observations.csv"
    report = command("run", "vectors.csv", *flags.split()).out
    assert re.search(r"vector geocentric y +A–B +20.0200 +10.00 +mm", report)
    assert re.search(r"Map grid +EPSG:25832", report)
    assert set(pd.read_csv("observations.csv")["component"]) == {f"geocentric {axis}" for axis in "xyz"}


def test_a_down_weighted_reading_is_marked_among_the_residuals():
    book = pd.DataFrame({"from": "A", "to": "B", "level": [1.0, 1.001, 0.999, 1.0, 1.05, 1.0], "sigma": "1 mm"})
    report = text_report(adjust.Network(book).adjust(robust=True), whole=True)
    residuals = report.partition("\nResiduals")[2].partition("\n\n")[0]
    assert re.findall(r"A–B +(\S+).*down-weighted", residuals) == ["1.0500"]


def test_a_suspect_misclosure_is_something_to_mend():
    """Forth and back differ by 3.5 of their sigmas, while among 202 readings neither stands out."""
    book = pd.DataFrame({"from": ["A", "B"], "to": ["B", "A"], "distance": [100.0025, 99.9975]})
    others = pd.DataFrame({"from": "A", "to": "C", "distance": [50.001, 49.999] * 100})
    points = pd.DataFrame({"id": [*"ABC"], "e": [0.0, 100, 50], "n": 0.0, "fix": ["en", "n", "n"]})
    report = text_report(adjust.Network(pd.concat([book, others]).assign(sigma="1 mm"), points).adjust())
    assert "No single observation stands out" in report and "Misclosures (1 suspect)" in report
    assert "Check the suspect misclosures" in report and "Nothing needs mending" not in report


def test_the_simplified_test_states_its_limit(command):
    Path("known.csv").write_text("from,to,distance\nA,B,20\nA,C,60\n")
    Path("read.csv").write_text("from,to,distance\nA,B,19.999\nA,C,60.004\n")
    Path("job.toml").write_text(
        'procedure = "simplified"\nobservations = "read.csv"\nbaseline = "known.csv"\n'
        '[tests]\npermitted_deviation = "3 mm"\n'
    )
    assert "exceeds the permitted 3 mm in 1 of 2 lines" in command("calibrate", "job.toml").out
