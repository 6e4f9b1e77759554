import xml.etree.ElementTree as ElementTree
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.image import imread

import adjust
from adjust.report.map_thinning import MOST_POINTS


def polar(name="B", **keys):
    book = pd.DataFrame({"from": ["A"], "to": name, "azimuth": "100 gon", "distance": 100.0})
    points = pd.DataFrame({"id": ["A"], "x": [500.0], "y": 700.0, "fix": "xy"})
    instrument = {"default": {"azimuth_sigma": "4 mgon", "distance_sigma": "2 mm"}}
    return adjust.Network(book, points, instruments=instrument, **keys).adjust()


@pytest.mark.parametrize(("axes", "place", "labels"), [("en", (600, 700), "xy"), ("sw", (600, 500), "yx")])
def test_the_map_is_on_the_users_axes_with_north_up(axes, place, labels):
    given = Figure().add_subplot()
    assert polar(axes=axes).plot(given) is given
    assert (given.get_xlabel(), given.get_ylabel()) == tuple(f"{name}, m" for name in labels)
    assert given.xaxis_inverted() == given.yaxis_inverted() == (axes == "sw")
    ring = next(part for part in given.collections if isinstance(part, PolyCollection)).get_paths()[0].vertices
    assert (ring.min(axis=0) + ring.max(axis=0)) / 2 == pytest.approx(place)
    bar = given.artists[0]
    to_millimetres = float(bar.txt_label.get_text().split()[-2]) / bar.size_bar.get_children()[0].get_width()
    assert np.ptp(ring, axis=0) / 2 * to_millimetres == pytest.approx([2, 1e5 * 4 * np.pi / 2e5])


def test_files_of_each_form(tmp_path):
    name = r"$\x$ <b>点"
    result = polar(name, axes="en", title="$a^$")
    for form in ("svg", "png", "pdf"):
        result.write(tmp_path / f"map.{form}")
    assert {name, "$a^$"} <= set(ElementTree.parse(tmp_path / "map.svg").getroot().itertext())
    assert imread(tmp_path / "map.png").std() > 0.01
    assert (tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")


def test_charts_hold_the_readings(networks):
    table = pd.read_csv(networks / "quartz/readings.csv").to_numpy()
    axes = adjust.metrology.fit(networks / "quartz/readings.csv", degree=3).plot(Figure().add_subplot())
    assert axes.lines[-1].get_xydata().tolist() == table.tolist()
    with pytest.raises(adjust.InputError, match="not a Figure"):
        polar(axes="en").plot(Figure())


def test_a_levelling_network_gets_charts_in_place_of_a_map(command):
    command("new", "heights", "--synthetic", "levelling")
    assert "the weakest heights" in command("run", "heights/network.toml", "-o", "map.svg").err
    assert "Standardised residuals" in Path("map.svg").read_text()


def levelled(rise=1.0, **benchmark):
    book = pd.DataFrame({"from": [*"AABB"], "to": [*"BCCC"], "level": [2.0, 2 + rise, rise, rise + 0.001]})
    points = pd.DataFrame({"id": ["A"], "h": 0.0, "fix": "h"} | benchmark)
    return adjust.Network(book.assign(sigma="1 mm"), points).adjust()


def test_a_benchmarks_position_does_not_displace_the_charts(tmp_path):
    levelled(e=10.0, n=20.0, fix="enh").write(tmp_path / "levels.svg")
    texts = set(ElementTree.parse(tmp_path / "levels.svg").getroot().itertext())
    assert {"The weakest heights", "Residuals of levelling against σ"} <= texts


def test_a_settlement_is_drawn_as_negative():
    axes = adjust.compare(levelled(), levelled(0.98)).plot(Figure().add_subplot())
    assert (axes.get_xlabel(), axes.patches[0].get_width()) == ("rise, mm", pytest.approx(-20))


def test_a_map_says_what_it_leaves_off():
    book = pd.DataFrame({"from": "A", "to": [*"BBC"], "kind": ["distance", "azimuth", "level"]})
    book = book.assign(value=["100 m", "50 gon", "1 m"], sigma=["1 mm", "1 mgon", "1 mm"])
    points = pd.DataFrame({"id": ["A", "near", "far"], "e": [0.0, 90, 9000], "n": 0.0, "h": 0.0, "fix": "enh"})
    axes = adjust.Network(book, points).adjust().plot(Figure().add_subplot())
    assert {text.get_text() for text in axes.texts} == {"A", "B", "near"} and axes.get_xlim()[1] < 200
    assert "plan position: 1 point." in axes.get_xlabel() and "far off" in axes.get_xlabel()


def test_the_scale_bar_of_a_lone_point_fits():
    points = pd.DataFrame({"kind": "coordinate", "from": "P", "e": [0.0, 0.004], "n": 0.0, "sigma": "5 mm"})
    axes = adjust.Network(points).adjust().plot(Figure().add_subplot())
    assert axes.artists[0].size_bar.get_children()[0].get_width() < np.ptp(axes.get_xlim()) / 4


def test_a_large_map_is_thinned_and_says_so():
    axes = adjust.synthetic.generate("grid", 7000).network().adjust().plot(Figure().add_subplot())
    assert 1000 < sum(len(line.get_xdata()) for line in axes.lines) <= MOST_POINTS
    assert "thinned" in axes.get_xlabel()


def test_every_reference_network_has_a_page_and_a_display(reference, tmp_path):
    files = sorted((reference / "gama").rglob("*.gkf"))
    assert len(files) == 49
    for file in files:
        result = adjust.read(file).adjust()
        result.write(tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text()
        assert "What to do next" in page and " nan" not in page and ">nan" not in page, file
        assert result._repr_html_().count("<tr") < 30
