"""STAR*NET input, on files written here from a simulated truth."""

import os
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import adjust
from adjust.report.text import text_report
from adjust.tables import limits
from tests.textbook import coordinates

EXAMPLE = Path(__file__).parents[2] / "networks" / "starnet"
TRUTH = {"A": [10.0, 20, 100], "B": [510.0, 70, 130], "C": [430.0, 480, 90], "D": [-40.0, 390, 115]}
SIGMAS = {"distance_sigma": "2 mm", "direction_sigma": "2 arcsec", "azimuth_sigma": "4 arcsec", "level_sigma": "1 mm"}
ARCSECOND, HI, HT = np.pi / 648_000, 1.5, 1.8
PLAN = "C A 20 10 ! !\nC B 70 510 ! !\n"
SPACE = "C A 20 10 100 ! ! !\nC B 70 510 130 !!!\n"


def line(ends, raised=0.0):
    return np.subtract(TRUTH[ends[1]], TRUTH[ends[0]]) + np.array([0, 0, raised])


def azimuth(ends):
    return np.arctan2(*line(ends)[:2]) % (2 * np.pi)


def turned(names):
    return (azimuth(names[0] + names[2]) - azimuth(names[:2])) % (2 * np.pi)


def level(ends):
    return np.hypot(*line(ends)[:2])


def slope(ends, raised=HT - HI):
    return np.linalg.norm(line(ends, raised))


def zenith(ends, raised=HT - HI):
    return np.arctan2(level(ends), line(ends, raised)[2])


def dms(angle):
    parts = round(angle % (2 * np.pi) / ARCSECOND * 1e5)
    return f"{parts // 360_000_000}-{parts // 6_000_000 % 60:02}-{parts % 6_000_000 / 1e5:08.5f}"


def packed(angle):
    return dms(angle).replace(".", "").replace("-", ".", 1).replace("-", "")


def quadrant(ends):
    east, north, _ = line(ends)
    return f"{'NS'[int(north < 0)]}{dms(np.arctan2(abs(east), abs(north)))}{'EW'[int(east < 0)]}"


def spatial(ends):
    return f"{slope(ends)} {dms(zenith(ends))} {HI}/{HT}"


def flat(names):
    return f"{dms(turned(names))} {level(names[0] + names[2])}"


@pytest.fixture
def run(tmp_path):
    def adjusted(text, sigmas=SIGMAS, **settings):
        (tmp_path / "job.dat").write_text(text, encoding="utf-8")
        settings = {"curvature": False, "instruments": {"default": sigmas}} | settings
        return adjust.read(tmp_path / "job.dat", **settings).adjust()

    return adjusted


def assert_true(result, names, axes="en", tolerance=2e-6):
    expected = np.array([TRUTH[name] for name in names])[:, ["enh".index(axis) for axis in axes]]
    np.testing.assert_allclose(coordinates(result).loc[list(names), list(axes)], expected, atol=tolerance, rtol=0)


def said(result):
    return " ".join([*text_report(result).split(), *result.warnings])


TO_C = f"M A-B-C {flat('ABC')}\n"
PLAN_CASES = {
    "A and D": f"A A-B-C {dms(turned('ABC'))} 3 'Iron pin # 5\nD C-A {level('AC')} .002",
    "anticlockwise": f"a A-B-C -{dms(turned('ACB'))}\nd\tA-C\t{level('AC')} & # taped",
    "azimuth": f"B A-C {dms(azimuth('AC'))}\nD A-C {level('AC')}",
    "bearings": f"B C-A {quadrant('CA')}\nB B-C {quadrant('BC')}\nB C-B {quadrant('CB').lower()}",
    "M": TO_C,
    "close descriptor": f"M A-B-C {flat('ABC')}'Nail 5' from wall",
    "coarse control": f"{TO_C}C C 480 430 2 3\nC D 1 2 0.02 !",
    "M with gaps": f"M A-B-C {dms(turned('ABC'))} ? 2 &\nM C-DUMMY-A ? {level('AC')}",
    "M to the backsight": f"M A-B-B 0-00-00 {level('AB')}\n{TO_C}",
    "BM": f"BM A-C {quadrant('AC')} {level('AC')} !! “Mark",
    "SS": f"SS A-B-C {flat('ABC')}",
    "commas": f"M,A-B-C,{dms(turned('ABC'))},{level('AC')}",
    "set": f"DB A\nDN B 0\nDM C {flat('ABC')}\nDE\nDB A\nDN B 90-00-00\nDN C {dms(turned('ABC') + np.pi / 2)} 1\nDE",
    "order": f".order FromAtTo\nM B-A-C {flat('ABC')}\n.OR\n{TO_C}",
    "separator": f".SEP :\nM A:B:C {flat('ABC')}\nSS A:B:P-1 1-00-00 5",
    "gon": f".UNITS GONS\nM A-B-C {turned('ABC') * 200 / np.pi} {level('AC')}",
    "packed": f".PACKED ON\nM A-B-C {packed(turned('ABC'))} {level('AC')}",
    "US feet": f".u FeetUS\nM A-B-C {dms(turned('ABC'))} {level('AC') * 3937 / 1200}\n.UNITS\n{TO_C}",
    "feet": f".Units FeetInt DMS\nM A-B-C {dms(turned('ABC'))} {level('AC') / 0.3048}",
    "multiplier": f".MULT 0.5\nM A-B-C {dms(turned('ABC'))} {2 * level('AC')}\n.MULT\n{TO_C}",
    "data off": f".DATA OFF\nnot data\n.SCALE 2\nD A-C 5\n.da on\n{TO_C}\x1a",
    "alias": f".ALIAS NAME C 3 c\nA A-B-3 {dms(turned('ABC'))}\nDB A\nDM c 0 {level('AC')}\nDE",
    "continued": f".REL A-C \\\n B-C\nM A-B-C \\ # more below\n  {flat('ABC')}",
    "prism": f".PRISM -30\nM A-B-C {dms(turned('ABC'))} {level('AC') + 0.03}\n.PRISM OFF\n{TO_C}",
    "one scale": f".SCALE 0.9996\nM A-B-C {dms(turned('ABC'))} {level('AC') / 0.9996}",
    "two scales": f".SCALE 0.9996\nM A-B-C {dms(turned('ABC'))} {level('AC') / 0.9996}\n.SCALE\n{TO_C}",
    "harmless": f".SCALE 1.000\n.REL A-C\n.PRISM 0\n{TO_C}",
    "free": f"{TO_C}D B-C 999 *",
    "reduced": f".3R\nM A-B-C {dms(turned('ABC'))} {spatial('AC')}\nDV B-C {slope('BC')} {dms(-zenith('BC'))}",
}


@pytest.mark.parametrize("case", PLAN_CASES)
def test_records_in_plan(run, case):
    result = run(PLAN + PLAN_CASES[case])
    assert_true(result, "C")
    assert np.nanmax(np.abs(result.dataset["residual"].where(result.dataset["used"]))) < 1e-6


SPACE_CASES = {
    "M": f"M A-B-C {dms(turned('ABC'))} {spatial('AC')}",
    "errors": f"M A-B-C {dms(turned('ABC'))} {slope('AC')} {dms(zenith('AC'))} & .03 10 {HI} / {HT} 'Nail",
    "no heights": f"SS A-B-C {dms(turned('ABC'))} {slope('AC', 0)} {dms(zenith('AC', 0))}",
    "BM": f"BM A-C {dms(azimuth('AC'))} {spatial('AC')}",
    "DV": f"A A-B-C {dms(turned('ABC'))}\nDV A-C {spatial('AC')}",
    "D and V": f"A A-B-C {dms(turned('ABC'))}\nD A-C {slope('AC', 0)}\nV A-C {dms(-zenith('AC'))} 5 {HI}/{HT}",
    "delta": f".DELTA ON\nM A-B-C {flat('ABC')} {-10 + HT - HI} {HI}/{HT}\nD B-C {level('BC')}\nV C-B 40",
    "L": f".2D\n{TO_C}L A-C -10 620\nL B-C -40 410 0.002\nL C-A 10 *",
    "E": f".2D\n{TO_C}E C 90 !",
    "both faces": f"DB A\nDM B {dms(np.pi)} {slope('AB')} {dms(-zenith('AB'))} {HI}/{HT}\nDM B 0 {spatial('AB')}\n"
    f"DM C {dms(turned('ABC') + np.pi)} {slope('AC')} {dms(-zenith('AC'))} {HI}/{HT}\nDE",
    "inverted zenith": f"DB A\nDN B 0\nDM C {dms(turned('ABC'))} {slope('AC')} {dms(-zenith('AC'))} {HI}/{HT}\nDE",
    "traverse": f"TB B\nT A {dms(turned('ABC'))} {spatial('AC')}\nT C {dms(turned('CAB'))} {spatial('CB')}\nTE B",
}


@pytest.mark.parametrize("case", SPACE_CASES)
def test_records_in_space(run, case):
    assert_true(run(SPACE + SPACE_CASES[case]), "C", "enh")


LEGS = f"T B {flat('BAC')}\nD A-C {level('AC')}\nT C {flat('CBD')}\n"
TRAVERSES = {
    "station": f"C D 390 -40 ! !\nTB D\nT A {flat('ADB')}\n{LEGS}TE D {dms(turned('DCA'))} A 3",
    "bearings": f"TB N45-00-00W 'Loop\nT A {dms(azimuth('AB') + np.pi / 4)} {level('AB')}\n{LEGS}"
    f"TE D {dms(np.pi - azimuth('DC'))} 180-00-00",
    "bearings in gon": f".UNITS GONS\nTB 350.0000\nT A {azimuth('AB') * 200 / np.pi + 50} {level('AB')}\n{LEGS}"
    f"TE D {dms(np.pi / 4 - azimuth('DC'))} N50E",
    "names like bearings": f".UNITS GONS\nC 12.345 390 -40 ! !\nC 4th&Elm 20 500 ! !\nTB 12.345\n"
    f"T A {flat('ADB')}\n{LEGS}TE D {dms(np.arctan2(540, -370) - azimuth('DC'))} 4th&Elm &",
    "map": ".MAP ON\nTB\n"
    + "".join(f"T {leg[0]} {quadrant(leg)} {level(leg)}\n" for leg in ("AB", "BC", "CD"))
    + "TE D",
}


@pytest.mark.parametrize("case", TRAVERSES)
def test_traverses(run, case):
    assert_true(run("C A 20 10 ! !\n" + TRAVERSES[case]), "BCD")


MARKS = {
    "angle": "B A-Spire 10-00-00 !\nM A-Spire-P 20-00-00 100",
    "reversed bearing": "B Spire-A S10-00-00W !\nA A-P-Spire 340-00-00\nD A-P 100",
    "set": "B A-Spire 10-00-00\nDB A\nDN Spire 5-00-00\nDM P 25-00-00 100\nDE",
    "with a zenith": "E A 5 !\nB A-Spire 10-00-00 !\nDB A\nDM Spire 0 ? 88-00-00\nDM P 20-00-00 100 90-00-00\nDE",
}


@pytest.mark.parametrize("case", MARKS)
def test_an_azimuth_mark_orients_its_station(run, case):
    result = run("C A 0 0 ! !\n" + MARKS[case])
    np.testing.assert_allclose(coordinates(result).loc["P", ["e", "n"]], [50, 50 * 3**0.5], atol=1e-6)
    assert "Spire" not in coordinates(result).index
    assert "is not its position: Spire#ray" in said(result)


def test_azimuth_marks_close_a_traverse(run):
    text = "C A 0 0 ! !\nB A-M1 0-00-00 !\nB C-M2 0-00-00 !\nTB M1\nT A 90-00-00 100\nT B 180-00-00 100\n"
    found = run(text + "TE C 90-00-09 M2").dataset
    np.testing.assert_allclose(found["residual"][found["kind"] == "angle"], 3 * ARCSECOND, rtol=1e-4)


@pytest.mark.parametrize(
    "more", ["C C 480 430 .01 .01", f"A B-A-C {dms(turned('BAC'))}", f"D B-C {level('BC')}\nC C 479 431"]
)
def test_a_point_that_can_be_placed_is_no_azimuth_mark(run, more):
    result = run(f"{PLAN}B A-C {dms(azimuth('AC'))}\nA A-B-C {dms(turned('ABC'))}\n{more}")
    assert_true(result, "C")
    assert "#ray" not in said(result)


def test_a_point_that_a_later_file_places_is_no_azimuth_mark(tmp_path):
    (tmp_path / "control.dat").write_text(PLAN)
    (tmp_path / "job.dat").write_text(f"B A-B {dms(azimuth('AB'))}\n{TO_C}")
    (tmp_path / "job.toml").write_text('observations = ["job.dat", "control.dat"]')
    result = adjust.read(tmp_path / "job.toml", instruments={"default": SIGMAS}).adjust()
    assert sorted(coordinates(result).index) == ["A", "B", "C"]


def test_reduction_on_a_curved_earth(run):
    radius, central, low, high = 6_371_008.8, 3000 / 6_371_008.8, -200, 200
    ahead, up = (radius + high) * np.sin(central), (radius + high) * np.cos(central) - radius - low
    seen = np.arctan2(ahead, up) - 0.13 * central / 2
    result = run(f"C A 0 0 ! !\n.3REDUCE\nBM A-P 0-00-00 {np.hypot(ahead, up)} {dms(seen)}", curvature=True)
    assert coordinates(result).n["P"] == pytest.approx(3000, abs=1e-4)


def test_standard_errors_are_in_the_units_of_their_line(run):
    gon = turned("ABC") * 200 / np.pi
    text = f"M A-B-C {flat('ABC')} 3 .004\nD A-C {level('AC')}\n.UNITS GONS FeetInt\nA A-B-C {gon} 2\n"
    result = run(PLAN + text + f"D A-C {level('AC') / 0.3048} .01", SIGMAS | {"distance_sigma": "2 mm + 3 ppm"})
    expected = [3 * ARCSECOND, 0.004, 0.002 + 3e-6 * level("AC"), 2e-3 * np.pi / 200, 0.003048]
    np.testing.assert_allclose(result.dataset["sigma"], expected)


def test_coordinates_fixed_weighted_free_and_repeated(run):
    result = run(f".ORDER EN\nC A 11 21\nC A 10 20 ! !\nC B 510 70 .003 .004\nC C 431 481 * &\n{TO_C}")
    assert_true(result, "ABC")
    np.testing.assert_allclose(coordinates(result).loc["B", ["sigma_e", "sigma_n"]], [0.003, 0.004])


def test_fixed_observations_hold_against_the_others_and_against_instrument_errors(run):
    loose = SIGMAS | {"centring_sigma": "5 mm", "additive_sigma": "5 mm", "additive_correction": "10 mm"}
    wrong = f"M A-B-C {dms(turned('ABC') + 20 * ARCSECOND)} {level('AC') + 0.03}\n"
    result = run(f"{PLAN}{wrong}BM A-C {dms(azimuth('AC'))} {level('AC')} ! !", loose)
    assert_true(result, "C")
    assert coordinates(result).sigma_e["C"] < 5e-6


def test_a_fixed_bearing_on_a_short_line_orients_a_long_loose_traverse(run):
    legs = "".join(f"T {number} 180-00-00 500\n" for number in range(1, 60))
    text = f"C 0 0 0 ! !\nBM 0-R 180-00-00 5 ! &\nB 30-31 0-00-00 !\nTB R\nT 0 180-00-00 500\n{legs}TE 60"
    found = coordinates(run(text, {"distance_sigma": "30 mm", "angle_sigma": "20 arcsec"})).loc["60"]
    np.testing.assert_allclose([found.e, found.n, found.sigma_n], [0, 30_000, 0.03 * 60**0.5], atol=1e-4)


def test_sideshots_never_move_the_network(run):
    shots = f"SS B-A-C {dms(turned('BAC'))} {level('BC') + 1}\nSS A-B-D {flat('ABD')}\nSS A-B-D 0-00-00 1"
    result = run(PLAN + TO_C + shots)
    assert_true(result, "CD")
    found = coordinates(result)[["e", "n"]]
    assert np.hypot(*(found.loc["C#2"] - found.loc["C"])) == pytest.approx(1)
    assert np.hypot(*(found.loc["D#2"] - found.loc["A"])) == pytest.approx(1)


@pytest.mark.parametrize("by_covariances", [True, False])
def test_gps_vectors(run, by_covariances):
    pyproj = pytest.importorskip("pyproj")
    grid = np.array([[500_000.0, 5_500_000, 100], [501_200, 5_500_700, 130]])
    start, end = np.transpose(pyproj.Transformer.from_crs(pyproj.CRS(25832).to_3d(), 4936).transform(*grid.T))
    sigma, correlation = np.array([3e-3, 4e-3, 5e-3]), np.array([[1, 0.2, 0.5], [0.2, 1, -0.3], [0.5, -0.3, 1]])
    covariance, upper = correlation * np.outer(sigma, sigma), np.triu_indices(3, 1)
    weights = (sigma**2, covariance[upper]) if by_covariances else (sigma, correlation[upper])
    text = f"C A 5500000 500000 100 !!!\n.GPS WEIGHT {'COV' if by_covariances else 'STDERR'}\n.GPS FACTOR 2\n"
    text += "G0 'V1\nG1 A-B {} {} {}\nG2 {} {} {}\nG3 {} {} {}\n".format(*end - start, *weights[0], *weights[1])
    found = coordinates(run(text, crs="EPSG:25832", curvature=True)).loc["B"]
    np.testing.assert_allclose(found[["e", "n", "h"]], grid[1], atol=1e-5, rtol=0)
    up = end / np.linalg.norm(end)
    assert found.sigma_h == pytest.approx(2 * np.sqrt(up @ covariance @ up), rel=5e-3)


@pytest.mark.parametrize("in_space", [False, True])
def test_native_gama_and_starnet_give_one_result(tmp_path, in_space):
    noise = np.random.default_rng(3)
    axes = "xyz" if in_space else "xy"
    dat, table = [SPACE if in_space else PLAN], ["kind,from,to,value,sigma,hi,ht"]
    xml = ['<point id="{}" y="{}" x="{}" z="{}" fix="{}"/>'.format(name, *TRUTH[name], axes) for name in "AB"]
    xml += [f'<point id="{name}" adj="{axes}"/>' for name in "CD"]
    for station in TRUTH:
        dat.append(f"DB {station}")
        xml.append(f'<obs from="{station}">')
        for target in sorted(set(TRUTH) - {station}):
            ends = station + target
            direction, vertical = (dms(angle + noise.normal(0, 1e-5)) for angle in (azimuth(ends) - 1, zenith(ends)))
            distance = (slope(ends) if in_space else level(ends)) + noise.normal(0, 3e-3)
            readings = [("direction", "direction", direction, 2), ("distance", "distance", distance, 3)]
            if in_space:
                readings[1:] = [("slope", "s-distance", distance, 3), ("zenith", "z-angle", vertical, 4)]
            dat.append(
                f"DM {target} {direction} {distance} " + (f"{vertical} 2 .003 4 {HI}/{HT}" if in_space else "2 .003")
            )
            for kind, element, value, sigma in readings:
                table.append(f"{kind},{station},{target},{value},{sigma},{HI},{HT}")
                xml.append(f'<{element} to="{target}" val="{value}" stdev="{sigma}" from_dh="{HI}" to_dh="{HT}"/>')
        dat.append("DE")
        xml.append("</obs>")
    files = {
        "net.dat": "\n".join(dat),
        "net.csv": "\n".join(table),
        "points.csv": "id,e,n,h,fix\nA,10,20,100,enh\nB,510,70,130,enh",
        "net.toml": 'points = "points.csv"\nobservations = "net.csv"\nunits.angle = "dms"',
        "net.gkf": '<gama-local><network><parameters sigma-act="apriori"/><points-observations>'
        f"{''.join(xml)}</points-observations></network></gama-local>",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    native, *others = (adjust.read(tmp_path / f"net.{end}", curvature=False).adjust() for end in ("toml", "gkf", "dat"))
    assert_true(native, "CD", "enh"[: len(axes)], 0.02)
    for other in others:
        np.testing.assert_allclose(*(coordinates(one).loc[["C", "D"]] for one in (native, other)), atol=1e-7, rtol=0)
        np.testing.assert_allclose(other.dataset["w"], native.dataset["w"], atol=1e-4)


def test_a_project_supplies_units_and_instruments(tmp_path):
    (tmp_path / "control.dat").write_text(".UNITS Meters\n" + PLAN)
    feet = level("AC") / 0.3048
    (tmp_path / "job.dat").write_text(
        f"A A-B-C {turned('ABC') * 200 / np.pi}\n.INST tape\nD A-C {feet}\n.INS\nD A-C {feet}"
    )
    (tmp_path / "job.toml").write_text(
        'observations = ["control.dat", "job.dat"]\nunits = { length = "ft", angle = "gon" }\n'
        '[instruments.default]\nangle_sigma = "1 mgon"\ndistance_sigma = "1 mm"\n'
        '[instruments.Tape]\ndistance_sigma = "9 mm"'
    )
    result = adjust.read(tmp_path / "job.toml").adjust()
    assert_true(result, "C")
    np.testing.assert_allclose(result.dataset["sigma"][1:], [9e-3, 1e-3])


@pytest.mark.parametrize("option", [".UNITS GONS", ".PACKED ON"])
def test_height_differences_read_as_zenith_angles_are_doubted(run, option):
    assert "steeper than 60°" in said(run(f"{SPACE}{option}\nM A-B-C 50.0 80.0 1.25"))
    assert "steeper than 60°" not in said(run(f"{SPACE}{option}\nM A-B-C 50.0 80.0 91.25"))


def test_every_default_is_reported(run):
    report = said(run(f"{PLAN}.LOOP\n.INSTRUMENT S6\n{TO_C}D B-C {level('BC')}\nL A-B 30 4"))
    for words in ("as metres", "north, east", "At-From-To", "as horizontal", "over: .LOOP", "for 'S6'", "count turns"):
        assert words in report


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (".SCALE 9996", r"\.SCALE: expected a number from 0.99"),
        (".pelev 100", r"\.PELEVATION: this option changes the results"),
        (".ALIAS SUFFIX _", "'SUFFIX' is not supported"),
        (".ALIAS NAME A", "a station and its other names"),
        ("D A-B", "`adjust plan`"),
        (".WOBBLE", r"\.WOBBLE is not supported"),
        (".D ON", "may stand for DATA, DELTA"),
        (".UNITS Chains", "'Chains' is not supported"),
        (".GPS IGNORE 3", r"\.GPS: 'IGNORE' is not supported"),
        (".GPS FACTOR 2 VERT", "VERT' is not supported"),
        (".MAP ON ANG", "'ANG' is not supported"),
        ("P A 38-44-27 122-45-21 ! !", "latitude and longitude"),
        ("X A-B 3", "'X' is not a STAR"),
        ("D A-1-B 3", r"\.SEPARATOR"),
        ("D A-B 3,5", "decimal point"),
        ("A A-B-C 12.3456", "--angle-unit gon"),
        ("A A-B-C 12-61-00", "below 60"),
        ("M A-B-C 1-00-00 50 1.25", r"\.DELTA ON"),
        ("M A-B-C 1-00-00 50 90-00-00 1 2", "3 standard errors or none"),
        ("C C 1 2 3 ! !", "for each or for none"),
        ("C A 1 2 ! !", "given twice"),
        ("C C 1 2 55.2 !", "'55.2' may be a height"),
        ("C C 1 2 55.2 0.01", "'55.2' may be a height"),
        ("D A-C 1'234.56", "cut 1'234.56 short"),
        ("D A-C 100.25' 0.01", "cut 100.25' short"),
        ("DB A'", "cut A' short"),
        ("A A-B-C 90°30'45\"", "12-34-56.7"),
        ("DN B 0-00-00", "outside a direction set"),
        ("TB A\nT B 1-00-00 5", "no TE line"),
        ("G1 A-B 1 2 3\nG2 1 1 1\nG3 0 0 0", "--crs"),
        ("D A-B 500\nC C 1 2 3", "horizontal or slope"),
        ("L A-B 30", "standard error of its own"),
    ],
)
def test_refusals_name_file_line_and_cause(run, text, cause):
    with pytest.raises(adjust.InputError, match=f"job.dat:3: .*{cause}"):
        run(PLAN + text)


@pytest.mark.parametrize(
    ("text", "flag"),
    [("D A-B 500", "distance"), ("L A-B 3 500", "level"), ("TB 1-00-00\nT A 1-00-00 5 & 1\nTE C", "angle")],
)
def test_a_missing_sigma_is_named_with_its_flag(run, text, flag):
    with pytest.raises(adjust.InputError, match=f"--{flag}-sigma"):
        run(PLAN + text, {})


def test_includes(run, tmp_path):
    (tmp_path / "Field Data").mkdir()
    (tmp_path / "Field Data" / "Control.001").write_text(".ORDER EN\nC A 10 20 ! !\n.include more.dat")
    (tmp_path / "Field Data" / "more.dat").write_text("C B 510 70 ! !")
    (tmp_path / "options.dat").write_text(".ORDER FromAtTo")
    result = run(
        f'.INCLUDE "field data\\CONTROL.001" # marks\nC D 390 -40 ! !\n.INC options.dat\nM D-A-C {flat("ADC")}'
    )
    assert_true(result, "C")
    assert "do not apply from job.dat:2" in said(result)


def test_includes_stay_in_the_folder(tmp_path):
    (tmp_path / "job").mkdir()
    (tmp_path / "control.dat").write_text(PLAN)
    (tmp_path / "job" / "link.dat").symlink_to(tmp_path / "control.dat")
    path, settings = tmp_path / "job" / "job.dat", {"instruments": {"default": SIGMAS}}
    for name in ("..\\control.dat", "link.dat", tmp_path / "control.dat"):
        path.write_text(f".INCLUDE {name}\n{TO_C}")
        with pytest.raises(adjust.InputError, match=r"job.dat:1: .*--outside-includes"):
            adjust.read(path, **settings)
        assert_true(adjust.read(path, outside_includes=True, **settings).adjust(), "C")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (".INCLUDE job.dat", "includes itself"),
        (".INCLUDE absent.dat", "there is no file"),
        (".INCLUDE C:\\jobs\\a.dat", "outside the project" if os.name == "nt" else "Windows drive"),
        (".INCLUDE sight.dat\n.INCLUDE sight.dat", "read twice"),
        (".INCLUDE 0.dat", "more than 16 deep"),
        (".INCLUDE empty.dat\n" * 31, "more than 30 files"),
    ],
)
def test_faulty_includes(run, tmp_path, monkeypatch, text, cause):
    monkeypatch.setattr(limits, "INCLUDED_FILES", 30)
    (tmp_path / "sight.dat").write_text(TO_C)
    (tmp_path / "empty.dat").write_text("")
    for depth in range(limits.INCLUDE_DEPTH + 1):
        (tmp_path / f"{depth}.dat").write_text(f".INCLUDE {depth + 1}.dat")
    with pytest.raises(adjust.InputError, match=cause):
        run(PLAN + text)


def test_the_example_finds_its_truth():
    found = coordinates(adjust.read(EXAMPLE / "network.toml").adjust())
    truth = pd.read_csv(EXAMPLE / "truth.csv", index_col="id")
    for axis in "enh":
        assert np.all(np.abs(found[axis][truth.index] - truth[axis]) <= 3.5 * found[f"sigma_{axis}"][truth.index])


def mutated(chance):
    samples = [PLAN + text for text in (*PLAN_CASES.values(), *TRAVERSES.values())]
    samples += [SPACE + text for text in SPACE_CASES.values()] + [(EXAMPLE / "loop.dat").read_text()] * 5
    samples += [SPACE + "G0\nG1 A-C 1 2 3\nG2 1e-6 1e-6 1e-6\nG3 0 0 1e-7"] * 3
    words = [
        *"!*&?/-#'.,0",
        "",
        "nan",
        "1e400",
        "1e-300",
        "-1",
        "9" * 400 + "-0-0",
        "\n",
        *" ".join(samples).split()[::9],
    ]
    lines = [text.split(" ") for text in chance.choice(samples).split("\n")]
    for _ in range(chance.randint(1, 3)):
        fields = chance.choice(lines)
        match chance.randrange(4):
            case 0:
                lines.insert(chance.randrange(len(lines)), chance.choice(chance.choice(samples).split("\n")).split(" "))
            case 1:
                fields[:] = fields[: chance.randrange(len(fields))] or [""]
            case _:
                fields[chance.randrange(len(fields))] = chance.choice(words[: chance.choice((18, None))])
    return "\n".join(map(" ".join, lines))


def test_mutated_files_give_a_result_or_a_refusal(run):
    chance, outcomes = random.Random(7), set()
    for _ in range(200):
        try:
            outcomes.add(type(run(mutated(chance))))
        except (adjust.InputError, adjust.SolveError) as error:
            outcomes.add(type(error))
    assert {adjust.Result, adjust.InputError} <= outcomes
