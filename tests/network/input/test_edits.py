"""Edits and the scale factor, on simulated readings whose truth is known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import adjust

TRUTH = {"A": (0.0, 0.0, 10.0), "B": (300.0, 0.0, 40.0), "C": (300.0, 400.0, 90.0), "D": (0.0, 400.0, 20.0)}
INSTRUMENT = '[instruments.default]\ndistance_sigma = "1 mm"\ndirection_sigma = "0.3 mgon"\n'
POINTS = "id,e,n,h,fix\nA,0,0,10,\nB,300,0,40,\n"


def sight(station, target, zero=0.0, scale=1.0):
    east, north, up = np.subtract(TRUTH[target[0]], TRUTH[station[0]]) / (scale, scale, 1)
    direction = (np.arctan2(east, north) * 200 / np.pi - zero) % 400
    zenith = np.arctan2(np.hypot(east, north), up) * 200 / np.pi
    return f"{station},{target},{direction:.8f},{zenith:.8f},{np.linalg.norm([east, north, up]):.7f}"


def loop(scale=1.0):
    """It closes on A2, which is A."""
    pairs = [("A", "B"), ("A", "D"), ("B", "A"), ("B", "C"), ("C", "B"), ("C", "D"), ("D", "C"), ("D", "A2")]
    return [sight(*pair, scale=scale) for pair in pairs]


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(keys='fix = ["A", "B"]', rows=None, aliases='A2 = "A"', points=POINTS, **settings):
        Path("day.csv").write_text("\n".join(["from,to,direction,zenith,slope", *(rows or loop())]))
        Path("points.csv").write_text(points)
        Path("job.toml").write_text(
            f'observations = "day.csv"\npoints = "points.csv"\ncurvature = false\n{keys}\n'
            f'[units]\nangle = "gon"\n{INSTRUMENT}[aliases]\n{aliases}\n'
        )
        return adjust.read("job.toml", **settings)

    return write


def assert_true(result, within=1e-5):
    assert sorted(result.points.index) == list(TRUTH)
    found = result.points.loc[list(TRUTH), ["e", "n", "h"]].to_numpy(float)
    assert np.abs(found - list(TRUTH.values())).max() < within


def test_an_alias_closes_the_loop(job):
    result = job().adjust()
    assert_true(result)
    assert result.summary["dof"] == 24 - 6 - 4


def test_rough_coordinates_of_an_alias_give_way_and_held_ones_must_agree(job):
    assert_true(job(points=POINTS + "A2,0.02,0.01,10,\n").adjust())
    with pytest.raises(adjust.InputError, match="given twice with different coordinates"):
        job(points="id,e,n,h,fix\nA,0,0,10,enh\nB,300,0,40,enh\nA2,0.02,0,10,enh\n")


def test_set_ups_under_two_names_keep_their_own_circle_zeros(job):
    network = job(rows=[sight("A2", "B", 77), sight("A2", "D", 77), *loop()])
    assert_true(network.adjust())
    network.write("copy")
    assert_true(adjust.read("copy/network.toml").adjust())


def test_fix_and_release_take_axes_and_aliases(job):
    points = "id,e,n,h,fix,sigma_h\nA,0,0,10,,5\nB,300,0,40,enh,\nC,300.5,400,90,enh,\n"
    network = job('fix = ["A2"]\nrelease = ["C:en", "B:h"]', points=points)
    assert network.points.fix.to_dict() == {"A": "enh", "B": "en", "C": "h"}
    assert_true(network.adjust())


def spoilt():
    rows = loop()
    rows[3] = ",".join([*rows[3].split(",")[:3], "80", rows[3].split(",")[4]])
    return [*rows, "D,B,1,100,50", "D,D,1,100,50"]


SPOILT = 'fix = ["A", "B"]\nleave_out = ["day.csv:5:zenith", "day.csv:10", "day.csv:11"]'


def test_what_the_user_leaves_out_is_no_doubt(job):
    result = job(SPOILT, spoilt()).adjust()
    assert_true(result)
    assert result.observations.query("not used").line.tolist() == [5, 10, 10, 10]
    # Readings with no error fit too well, which is a doubt of its own.
    assert set(result.dataset.doubt_cause.values) <= {"residuals too small"}


def test_edits_survive_copies_and_are_made_once(job):
    rows = [*loop(0.9996), "D,B,1,100,50"]
    network = job('fix = ["A", "B"]\nleave_out = ["day.csv:10"]\nscale_factor = 0.9996', rows)
    network.write("copy")
    for copy in (
        adjust.read("copy/network.toml"),
        network.replace(confidence=0.99),
        adjust.Network(network.observations, network.points, **network.settings),
    ):
        result = copy.adjust()
        assert_true(result)
        assert result.summary["dof"] == 14
    assert network.replace(leave_out=["day.csv:2:slope"]).adjust().summary["dof"] == 13
    assert any("scale factor 0.9996" in message for message in network.write("copy.gkf"))


def test_a_plan_takes_the_edits(job):
    job('fix = ["A", "B"]\nleave_out = ["day.csv:2"]', points=POINTS + "C,300,400,90,\nD,0,400,20,\n")
    assert adjust.plan("job.toml").summary["dof"] == 11


@pytest.mark.parametrize(
    ("keys", "aliases", "message"),
    [
        ('fix = ["a"]', "", "job.toml:4: fix: there is no point 'a'; did you mean 'A'"),
        ('fix = ["A:xy"]', "", "letters after a colon are from 'enh'"),
        ('fix = ["C:h"]', "", "'C' has no coordinates in h.*given for A, B"),
        ("fix = [1.5]", "", "expected a list such as"),
        ('release = ["A"]', "", "'A' is not held"),
        ('leave_out = ["dai.csv:3"]', "", "did you mean 'day.csv'"),
        ('leave_out = ["day.csv:12"]', "", r"nearest are .*D–A2 \(day.csv:9\)"),
        ('leave_out = ["day.csv:3:level"]', "", "no level; it has slope, direction, zenith"),
        ('leave_out = ["day.csv"]', "", "expected FILE:LINE"),
        ("", 'A3 = "A"', "aliases.A3: there is no point 'A3'; did you mean"),
        ("", 'A2 = "A"\nA = "A2"', "in a circle"),
        ("", 'fix = ["A"]', "belongs at the top"),
        ("scale_factor = 400", "", "from 0.99 to 1.01"),
        ('scale_factor = 0.9996\ncrs = "EPSG:25832"', "", "the crs gives each line its own scale"),
    ],
)
def test_a_faulty_edit_is_named(job, keys, aliases, message):
    with pytest.raises(adjust.InputError, match=message):
        job(keys, aliases=aliases)


def test_an_alias_that_joins_nothing_is_warned_of(job):
    assert any("only renames 'A2'" in warning for warning in job(aliases='A2 = "AA"').adjust().warnings)


@pytest.mark.parametrize("curvature", [False, True])
def test_the_scale_factor_shrinks_the_plan_and_leaves_heights(curvature):
    rows = pd.DataFrame(
        [
            ("azimuth", "B", "0 gon", "1 mgon"),
            ("slope", "B", "500 m", "1 mm"),
            ("zenith", "B", "60 gon", "1 mgon"),
            ("azimuth", "C", "100 gon", "1 mgon"),
            ("distance", "C", "1000 m", "1 mm"),
        ],
        columns=["kind", "to", "value", "sigma"],
    ).assign(**{"from": "A"})
    held = pd.DataFrame({"id": ["A"], "e": 0.0, "n": 0.0, "h": 0.0})
    ground, grid = (
        adjust.Network(rows, held, fix=["A"], curvature=curvature, **keys).adjust().points
        for keys in ({}, {"scale_factor": 0.9996})
    )
    assert grid.e["C"] == pytest.approx(999.6, abs=1e-6)
    assert grid.n["B"] == pytest.approx(0.9996 * ground.n["B"], abs=1e-6)
    assert grid.h["B"] == pytest.approx(ground.h["B"], abs=1e-6)
