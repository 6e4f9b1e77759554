"""Reports in Chromium."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import adjust

HOSTILE = "<img src=x onerror=alert(1)>"
SCRIPT = "</script><script>alert(2)</script>"


def section(page, heading):
    return page.locator("section", has=page.locator("h2", has_text=re.compile(f"^{heading}")))


def column(page, heading, number):
    return section(page, heading).locator(f"tbody tr:visible td:nth-child({number})").all_text_contents()


def numbers_in(page, style):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    path = page.locator(f"#map path.{style}").first.get_attribute("d")
    return np.array(re.findall(r"-?[\d.]+", path), dtype=float)


def dots(page):
    return numbers_in(page, "dot").reshape(-1, 3)[:, :2]


def bar(page, style):
    """Pixels to the unit."""
    return numbers_in(page, style)[3] / float(page.locator(f"#map text.{style}").text_content().split()[-2])


def click(page, place):
    page.locator("#map").click(position={"x": place[0], "y": place[1]})


@pytest.fixture
def dam(networks, tmp_path):
    """The monitoring network, with a blunder of 30 mm in P4–D6 and two points that have hostile names."""
    folder = shutil.copytree(networks / "monitoring", tmp_path / "dam")
    for name in ("points.csv", "observations.csv"):
        text = (folder / name).read_text().replace("689.1868", "689.2168")
        (folder / name).write_text(text.replace("D1,", f"{HOSTILE},").replace("D2,", f"{SCRIPT},"))
    result = adjust.read(folder / "network.toml", title=HOSTILE).adjust()
    result.write(tmp_path / "dam.html")
    return result, tmp_path / "dam.html"


def test_it_opens_with_the_verdict_and_marks_the_blunder(visit, dam):
    page = visit(dam[1])
    expect(page.locator(".verdict")).to_contain_text(re.compile("FAILED.*P4–D6.*What to do next.*--snoop", re.DOTALL))
    assert column(page, "Residuals", 2)[0] == "P4–D6"
    ends = dam[0].dataset.sel(point=["P4", "D6"])
    lengths = np.hypot(*np.diff(numbers_in(page, "suspect").reshape(-1, 2, 2), axis=1)[:, 0].T) / bar(page, "of-map")
    assert np.abs(lengths - np.hypot(np.ptp(ends.e.values), np.ptp(ends.n.values))).min() < 1
    for heading in ("Correlation matrix", "Instrument precise", "Reductions", "Settings", "Inputs"):
        expect(section(page, heading)).to_be_visible()


def test_zoom_and_pan(visit, dam):
    page = visit(dam[1])
    before, scale = dots(page), bar(page, "of-map")
    page.click("#zoom-in")
    assert bar(page, "of-map") == pytest.approx(2 * scale)
    page.click("#zoom-all")
    box = page.locator("#map").bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 130, box["y"] + 120, steps=3)
    page.mouse.up()
    np.testing.assert_allclose(dots(page) - before, np.tile([30, 20], (len(before), 1)), atol=0.2)
    page.mouse.wheel(0, -250)
    expect(page.locator("#map")).to_have_class("zoomed")
    assert bar(page, "of-map") == pytest.approx(2 * scale)


def test_a_click_describes_a_point_and_names_stay_text(visit, dam):
    result, path = dam
    page, point = visit(path), result.dataset.sel(point=HOSTILE)
    free = [name for name in result.dataset.point.values if name not in ("P1", "P2")]
    click(page, dots(page)[free.index(HOSTILE)])
    panel = page.locator("#point")
    expect(panel.locator("h3").first).to_have_text(HOSTILE)
    assert float(panel.locator("dd").first.text_content()) == pytest.approx(float(point.e), abs=5.1e-5)
    variances = sorted((sum(np.square(list(axes.values()))) for axes in result.budget(HOSTILE).values()), reverse=True)
    widths = [part.bounding_box()["width"] for part in panel.locator(".stack span").all()]
    assert widths[0] / sum(widths) == pytest.approx(variances[0] / sum(variances), abs=0.02)
    assert panel.locator("tbody tr").count() == int((result.dataset["to"] == HOSTILE).sum())
    section(page, "Coordinates").get_by_text(SCRIPT).click()
    expect(panel.locator("h3").first).to_have_text(SCRIPT)
    assert (page.locator("h1").text_content(), page.locator("img").count()) == (HOSTILE, 0)
    assert HOSTILE not in result._repr_html_() and "FAILED" in result._repr_html_()


def test_sorting_search_and_print(visit, dam):
    page = visit(dam[1])
    table = section(page, "Residuals")
    table.get_by_role("columnheader", name="residual").click()
    descending = sorted(1e3 * dam[0].dataset.own_residual.values, reverse=True)
    assert list(map(float, column(page, "Residuals", 4))) == pytest.approx(descending, abs=0.0051)
    table.get_by_role("columnheader", name="residual").click()
    assert list(map(float, column(page, "Residuals", 4))) == pytest.approx(descending[::-1], abs=0.0051)
    table.get_by_role("searchbox").fill("p4-d")
    assert set(column(page, "Residuals", 2)) == {f"P4–D{number}" for number in range(3, 7)}
    page.emulate_media(media="print")
    expect(table.locator(".printed")).to_contain_text("4 rows that match “p4-d”, of 40")


def test_an_ellipse_has_the_size_and_direction_that_its_scale_bar_says(visit, tmp_path):
    """A polar point 1,000 ft away at 50 gon: 2 mm along the line, and 304.8 m · 1 mgon across it."""
    book = pd.DataFrame({"from": ["A"], "to": "B", "azimuth": 50.0, "distance": 1000.0})
    points = pd.DataFrame({"id": ["A"], "x": [500.0], "y": 700.0, "fix": "xy"})
    instrument = {"default": {"azimuth_sigma": "1 mgon", "distance_sigma": "2 mm"}}
    keys = {"axes": "sw", "units": {"length": "ft", "angle": "gon"}, "instruments": instrument}
    adjust.Network(book, points, **keys).adjust().write(tmp_path / "polar.html")
    page = visit(tmp_path / "polar.html")
    ring = page.locator("#map path.ellipse").evaluate(
        "(path) => Array.from({length: 400}, (_, k) => path.getPointAtLength(k / 400 * path.getTotalLength()))"
        ".map((place) => [place.x, place.y])"
    )
    along, across = (np.array(ring) @ np.array([[1, 1], [-1, 1]]) / 2**0.5 / bar(page, "of-ellipses")).T
    assert (np.ptp(along) / 2, np.ptp(across) / 2) == pytest.approx((2, 304_800 * np.pi / 2e5), rel=0.01)
    expect(page.locator("#map text.of-map")).to_contain_text("ft")
    assert float(column(page, "Coordinates", 2)[1]) == pytest.approx(500 - 1000 / 2**0.5, abs=1e-3)


@pytest.mark.parametrize("width", [390, 1300])
def test_every_sort_of_report_loads_and_fits(visit, command, networks, width):
    shutil.copytree(networks, "n")
    for line in (
        "run n/monitoring/network.toml -o a.nc",
        "run n/monitoring/later.toml -o b.nc",
        "compare a.nc b.nc -o comparison.html",
        "plan n/plan/network.toml -o plan.html",
        "simulate network.toml --draws 50 -o coverage.html",
        "calibrate n/calibration/baseline.toml -o . --workers 1",
        "evaluate n/gauge-block/budget.toml --draws 1000 -o budget.html",
        "evaluate n/voltmeter/readings.csv -o series.html",
        "fit n/quartz/readings.csv --degree 3 -o fit.html",
        "new heights --synthetic levelling --points 40",
        "run heights/network.toml -o levelling.html",
    ):
        assert command(*line.split()).status == 0
    paths = sorted(Path().glob("*.html"))
    assert len(paths) == 8
    for path in paths:
        page = visit(path, width)
        expect(page.locator(".verdict p").first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= width, path
        if page.locator("#find").count():
            name = page.locator(".linked tbody td:first-child").last.text_content()
            page.fill("#find", name)
            expect(page.locator("#point h3").first).to_have_text(name)
        page.close()


def test_long_names_stay_apart_and_push_nothing_off_the_paper(visit, tmp_path):
    names = [f"Bridge_north_abutment_east_bolt_top_left_replacement_of_2024_no_{number}" for number in (12, 13)]
    book = pd.DataFrame({"from": names[0], "to": names[1], "distance": [100.0, 100.001, 100.1], "azimuth": "0 deg"})
    book.to_csv(path := tmp_path / "Field_book_of_the_north_abutment_2024_03_17.csv", index=False)
    instrument = {"default": {"azimuth_sigma": "1 mgon", "distance_sigma": "2 mm"}}
    adjust.read(path, instruments=instrument).adjust().write(tmp_path / "long.html")
    page = visit(tmp_path / "long.html", 390)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert sorted(name[-2:] for name in page.locator("#map .name").all_text_contents()) == ["12", "13"]
    assert {name[-4:] for name in page.locator(".matrix > text").all_text_contents()} == {
        f"{number}.{axis}" for number in (12, 13) for axis in "en"
    }
    # A4 less its margins.
    page.set_viewport_size({"width": 688, "height": 1000})
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 688


def test_a_suspect_among_much_control_is_printed(visit, tmp_path):
    heights = pd.DataFrame({"id": [f"B{number}" for number in range(200)], "h": 0.0, "fix": "h"})
    heights.loc[180, "h"] = 0.02
    book = pd.DataFrame({"from": heights["id"], "to": "P (old)", "level": 1.0, "sigma": "1 mm"})
    adjust.Network(book, heights).adjust().write(tmp_path / "control.html")
    page = visit(tmp_path / "control.html")
    expect(page.locator("nav")).to_contain_text("Budget of P (old)")
    page.emulate_media(media="print")
    assert column(page, "Tests of whole", 2)[0] == "B180"


@pytest.mark.slow
def test_a_hundred_thousand_points_stay_small_and_usable(visit, tmp_path):
    result = adjust.synthetic.generate("grid", 100_000, seed=1).network().adjust()
    result.write(tmp_path / "large.html")
    assert (tmp_path / "large.html").stat().st_size < 10e6
    page = visit(tmp_path / "large.html")
    expect(page.locator(".notice:visible")).to_contain_text("thinned")
    expect(section(page, "Coordinates")).to_contain_text("2,000 weakest points of 99,856")
    click(page, dots(page)[2000])
    expect(page.locator("#point .stack")).to_be_visible()
    scale = bar(page, "of-map")
    page.click("#zoom-in")
    assert bar(page, "of-map") == pytest.approx(2 * scale)
    worst = result.dataset.isel(observation=int(abs(result.dataset.w).argmax("observation")))
    section(page, "Largest residuals").get_by_role("searchbox").fill(f":{int(worst.line)} ")
    assert f"{worst['from'].item()}–{worst['to'].item()}" in column(page, "Largest residuals", 2)
