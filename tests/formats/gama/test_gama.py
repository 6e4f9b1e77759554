"""gama-local XML in and Gama's result format out, on files written here."""

from itertools import permutations
from xml.etree import ElementTree

import numpy as np
import pytest

import adjust
from adjust.report.text import text_report
from tests.textbook import coordinates

TRUTH = {"A": [10.0, 20, 100], "B": [510.0, 70, 130], "C": [430.0, 480, 90], "D": [-40.0, 390, 115]}
COMPASS = {"e": (1, 0, 0), "n": (0, 1, 0), "w": (-1, 0, 0), "s": (0, -1, 0)}
POINTS = '<point id="A" x="0" y="0" z="0" fix="xyz"/><point id="B" x="100" y="0" z="0" adj="xyz"/>'
HEIGHTS = '<point id="A" z="0" fix="z"/><point id="B" adj="z"/>'
OWN = ("approx", "original-index", "err-", "linearization", "std-error-ellipses")


@pytest.fixture
def read(tmp_path):
    def build(body, network="", defaults="", parameters='sigma-act="apriori"', head="", encoding="utf-8"):
        (tmp_path / "net.gkf").write_text(
            f"{head}<gama-local><network {network}><parameters {parameters}/>\n"
            f"<points-observations {defaults}>\n{body}\n</points-observations></network></gama-local>",
            encoding=encoding,
        )
        return adjust.read(tmp_path / "net.gkf")

    return build


def angle_text(radians, sexagesimal):
    seconds = np.degrees(radians % (2 * np.pi)) * 3600
    return (
        f"{seconds // 3600:.0f}-{seconds // 60 % 60:.0f}-{seconds % 60:.6f}" if sexagesimal else f"{seconds / 3240:.9f}"
    )


@pytest.mark.parametrize("sexagesimal", [False, True])
@pytest.mark.parametrize("sense", ["left-handed", "right-handed"])
@pytest.mark.parametrize("axes", ["ne", "sw", "es", "wn", "en", "nw", "se", "ws"])
def test_axes_and_angle_senses(read, axes, sense, sexagesimal):
    turn, sign = np.array([COMPASS[axes[0]], COMPASS[axes[1]], (0, 0, 1)]), 1 if sense == "left-handed" else -1
    body = ['<point id="A" x="{}" y="{}" z="{}" fix="xyz"/>'.format(*turn @ TRUTH["A"])]
    body += [f'<point id="{name}" adj="xyz"/>' for name in "BCD"]
    for station in TRUTH:
        body.append(f'<obs from="{station}">')
        for _, target in (pair for pair in permutations(TRUTH, 2) if pair[0] == station):
            line = np.subtract(TRUTH[target], TRUTH[station])
            azimuth, slope = np.arctan2(*line[:2]), np.linalg.norm(line)
            angles = {
                "direction": sign * (azimuth - 1),
                "azimuth": sign * azimuth,
                "z-angle": np.arccos(line[2] / slope),
            }
            body += [
                f'<{tag} to="{target}" val="{angle_text(a, sexagesimal)}" stdev="5"/>' for tag, a in angles.items()
            ]
            body.append(f'<s-distance to="{target}" val="{slope}" stdev="2"/>')
        body.append("</obs>")
    vector = '<vec from="A" to="C" dx="{}" dy="{}" dz="{}"/>'.format(*turn @ np.subtract(TRUTH["C"], TRUTH["A"]))
    body.append(f'<vectors>{vector}<cov-mat dim="3" band="0">4 4 9</cov-mat></vectors>')
    result = read("\n".join(body), f'axes-xy="{axes}" angles="{sense}"').adjust()
    np.testing.assert_allclose(coordinates(result)[["e", "n", "h"]], list(TRUTH.values()), atol=1e-6)
    assert result.dataset.sigma[0] == pytest.approx(np.radians(5 / 3600) if sexagesimal else 5e-4 * np.pi / 200)
    shown = next(line for line in text_report(result).splitlines() if line.startswith("  C ")).split()[1:4]
    np.testing.assert_allclose(np.array(shown, dtype=float), turn @ TRUTH["C"])


@pytest.mark.parametrize(
    ("axes", "expected"), [("ne", [[9, 2], [2, 4]]), ("en", [[4, 2], [2, 9]]), ("se", [[9, -2], [-2, 4]])]
)
def test_a_covariance_band_is_on_the_files_axes(read, axes, expected):
    vectors = (
        '<vectors><vec from="A" to="B" dx="100" dy="0" dz="0"/><cov-mat dim="3" band="1">4 2 9 0 16</cov-mat></vectors>'
    )
    result = read(POINTS + vectors, f'axes-xy="{axes}"').adjust()
    np.testing.assert_allclose(1e6 * result.covariance("B")[:2, :2], expected)


def test_default_sigmas(read):
    body = POINTS + '<obs from="A"><distance to="B" val="4000"/><azimuth to="B" val="0"/></obs>'
    body += '<height-differences><dh from="A" to="B" val="0" dist="0.25"/></height-differences>'
    result = read(body, defaults='distance-stdev="5 3 0.5" azimuth-stdev="20"').adjust()
    np.testing.assert_allclose(result.dataset.sigma, [0.011, 20e-4 * np.pi / 200, 0.005])


def test_an_old_doctype_and_code_page(read):
    head = '<?xml version="1.0" encoding="iso-8859-2"?><!DOCTYPE gama-local SYSTEM "absent.dtd">'
    body = HEIGHTS + '<obs><dh from="A" to="B" val="1" stdev="1"/></obs>'
    parameters = 'update-constrained-coordinates="yes" latitude="50" sigma-act="apriori"'
    result = read(body.replace("B", "Věž"), parameters=parameters, head=head, encoding="iso-8859-2").adjust()
    assert result.dataset.h.sel(point="Věž") == pytest.approx(1)


def test_an_undeclared_point_is_left_out_and_counted(read):
    result = read(
        HEIGHTS + '<obs><dh from="A" to="B" val="1" stdev="1"/><dh from="A" to="Q" val="1" stdev="1"/></obs>'
    ).adjust()
    assert list(result.dataset.reason) == ["", "point not declared"]
    assert "Q" in result.warnings[0]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ('<obs from="A"><distanse to="B" val="1"/></obs>', "did you mean 'distance'"),
        ('<obs from="A"><distance to="B" val="1" stddev="1"/></obs>', "did you mean 'stdev'"),
        ('<obs from="A"><distance to="B" val="1,5" stdev="1"/></obs>', "expected a number"),
        ('<obs from="A"><distance to="B" val="1"/></obs>', "has no sigma"),
        ('<obs from="A"><distance to="B" val="1" stdev="0"/></obs>', "must be positive"),
        ('<obs from="A"><distance to="B" val="1"></obs>', "not well-formed"),
        ('<vectors><vec from="A" to="B" dx="1" dy="0" dz="0"/></vectors>', "needs a <cov-mat>"),
        ('<obs><dh from="A" to="B" val="1"/><cov-mat dim="2" band="0">1 1</cov-mat></obs>', 'must have dim="1"'),
        (
            "<obs>" + '<dh from="A" to="B" val="1"/>' * 2 + '<cov-mat dim="2" band="1">1 2 1</cov-mat></obs>',
            "positive definite",
        ),
    ],
)
def test_a_fault_is_placed(read, body, words):
    with pytest.raises(adjust.InputError, match=words) as caught:
        read(POINTS + body)
    assert (caught.value.file, caught.value.line) == ("net.gkf", 3)


def test_what_is_not_supported_is_refused_by_name(read):
    with pytest.raises(adjust.InputError, match="latitude"):
        read(POINTS + '<obs from="A"><z-angle to="B" val="100" stdev="1"/></obs>', parameters='latitude="50"')
    with pytest.raises(adjust.InputError, match="entity declarations"):
        read(POINTS, head='<!DOCTYPE gama-local [<!ENTITY a "b">]>')


def leaves(element, path=""):
    path += "/" + element.tag.rpartition("}")[2]
    if not len(element):
        yield path, (element.text or "").strip()
    for child in element:
        yield from leaves(child, path)


def test_the_result_format_matches_gamas_own(reference, tmp_path):
    stem = reference / "gama" / "Niemeier_DistanceDirection_fix"
    adjust.read(stem.with_suffix(".gkf")).adjust().write(tmp_path / "result.xml")
    # Start values and the numbering of unknowns are each program's own. The sample has no ellipses and few `err-*`.
    ours, theirs = (
        [leaf for leaf in leaves(ElementTree.parse(path).getroot()) if not any(word in leaf[0] for word in OWN)]
        for path in (tmp_path / "result.xml", stem.with_suffix(".result.xml"))
    )
    assert [path for path, _ in ours] == [path for path, _ in theirs]
    assert len(ours) > 150
    for (path, found), (_, expected) in zip(ours, theirs, strict=True):
        if found != expected:
            digits = len(expected.partition(".")[2].partition("e")[0])
            relative = 0 if path.endswith(("/x", "/y", "/obs", "/adj")) else 1e-3
            assert float(found) == pytest.approx(float(expected), abs=max(10.0**-digits, 1e-5), rel=relative), path
