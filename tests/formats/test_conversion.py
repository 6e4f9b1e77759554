"""A network that is written and read again gives the answer that it gave, or says why not."""

import json
import os
import tomllib
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import adjust
from adjust.formats import files
from adjust.formats.project.writer import MODEL_KEYS
from adjust.keys import keys_of
from adjust.network.model.settings import Settings
from adjust.synthetic import generate
from tests.textbook import coordinates

NETWORKS = Path(__file__).parents[2] / "networks"
FOLDER = Path(os.environ.get("ADJUST_REFERENCE_DATA", "absent")) / "gama"
NAMES = sorted(path.stem for path in FOLDER.glob("*.gkf")) or ["absent"]
ODD_IDS = ["#1", "007", "7", "a,b", "NA", 'say "x"', "<&>", "=1+1", "x;y", "Věž 2"]


def assert_same(found, expected, atol=1e-8):
    for key in ("dof", "defect", "variance"):
        assert found.summary[key] == expected.summary[key], key
    assert found.summary["weighted_squares"] == pytest.approx(expected.summary["weighted_squares"], rel=1e-6, abs=1e-8)
    tables = [coordinates(result).dropna(how="all").sort_index() for result in (found, expected)]
    pd.testing.assert_frame_equal(*tables, atol=atol, rtol=0)


def again(network, path):
    messages = network.write(path)
    return adjust.read(path / "network.toml" if path.is_dir() else path), " ".join(messages)


def project(folder, text, **tables):
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text(rows)
    (folder / "in.toml").write_text(text)
    return adjust.read(folder / "in.toml")


@pytest.mark.parametrize("name", NAMES)
def test_reference_networks_keep_their_answer_through_both_formats(reference, tmp_path, name):
    original = adjust.read(reference / "gama" / f"{name}.gkf")
    native, _ = again(original, tmp_path / "native")
    expected = original.adjust()
    assert expected.summary["dof"] == json.loads((FOLDER / f"{name}.json").read_text())["summary"]["dof"]
    assert_same(native.adjust(), expected, atol=1e-7)
    assert_same(again(native, tmp_path / "back.gkf")[0].adjust(), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("example", "lost"),
    [
        ("four-pillars", ["EDM.scale", "cannot estimate EDM.additive_error", "one of x and y"]),
        ("traverse", ["TS.centring", "TS.height", "curvature", "reference height", "refraction", "face two"]),
        ("monitoring", ["precise.additive", "routine.scale", "tuesday_air.scale", "instrument, group"]),
    ],
)
def test_examples_lose_nothing_as_projects_and_gama_names_its_losses(tmp_path, example, lost):
    network = adjust.read(NETWORKS / example / "network.toml")
    native, said = again(network, tmp_path / "job.toml")
    assert not said
    assert_same(native.adjust(), network.adjust())
    assert {path.name for path in tmp_path.iterdir()} == {"job.toml", "job-points.csv", "job-observations.csv"}
    gama, said = again(network, tmp_path / "job.gkf")
    for words in lost:
        assert words in said
    assert np.nanmax(np.abs(coordinates(gama.adjust()) - coordinates(network.adjust()))) < 0.02


def test_a_field_book_keeps_its_form_and_its_numbers(tmp_path):
    adjust.read(NETWORKS / "traverse" / "network.toml").write(tmp_path)
    written = pd.read_csv(tmp_path / "observations.csv", dtype=str)
    typed = pd.read_csv(NETWORKS / "traverse" / "field-book.csv", comment="#", dtype=str)
    pd.testing.assert_frame_equal(written, typed, check_like=True)


def test_feet_sexagesimal_angles_and_axes_stay_as_typed(tmp_path):
    points = "id,x,y,fix\nA,1234567.891,7654321.012,en\nB,1234867.5,7654321.012,en\n"
    rows = "kind,from,to,value,sigma\ndistance,A,C,400.07,0.01\nazimuth,A,C,89-05-07.25,1.5\nazimuth,B,C,-0-00-01,2\n"
    keys = 'points = "p.csv"\nobservations = "o.csv"\naxes = "sw"\n[units]\nlength = "us-ft"\nangle = "dms"\n'
    project(tmp_path, keys + 'sigma.length = "ft"', p=points, o=rows).write(tmp_path / "out")
    assert (tmp_path / "out" / "points.csv").read_text() == points
    assert (tmp_path / "out" / "observations.csv").read_text() == rows


@pytest.mark.parametrize("target", ["out", "out.gkf"])
def test_odd_ids_survive(tmp_path, target):
    lines = [(a, b, 1.0 + 0.001 * k) for k, (a, b) in enumerate(combinations(ODD_IDS, 2))]
    table = pd.DataFrame(lines, columns=["from", "to", "level"]).assign(sigma="1 mm")
    points = pd.DataFrame({"id": ODD_IDS, "h": 1.0, "fix": ["h"] + [""] * 9})
    network = adjust.Network(table, points, title='a "title" \\ <b>')
    result = again(network, tmp_path / target)[0].adjust()
    assert list(result.dataset.point) == ODD_IDS
    assert_same(result, network.adjust())


def test_rounds_that_only_a_file_divided_stay_apart(tmp_path):
    head = "from,to,direction\n"
    network = project(
        tmp_path,
        'points = "p.csv"\nobservations = ["a.csv", "b.csv"]\nunits.angle = "gon"\n'
        'instruments.T.direction_sigma = "1 mgon"',
        p="id,e,n,fix\nA,0,100,en\nB,100,0,en\nC,0,-100,en\nS,0,0,\n",
        a=head + "S,A,0\nS,B,100.001\nS,C,200\n",
        b=head + "S,A,50\nS,B,150\nS,C,250.002\n",
    )
    for target in ("out", "out.gkf"):
        result = again(network, tmp_path / target)[0].adjust()
        assert result.summary["dof"] == 6 - 2 - 2
        assert_same(result, network.adjust())


@pytest.mark.parametrize("axes", ["ne", "sw", "en", "ws"])
def test_vectors_weighted_control_correlations_and_unused_rows(tmp_path, axes):
    network = project(
        tmp_path,
        f'points = "p.csv"\nobservations = ["v.csv", "d.csv"]\ncorrelations = "c.csv"\naxes = "{axes}"',
        p="id,e,n,h,sigma_e,sigma_n,sigma_h\nA,0,0,0,1,2,3\nB,100,0,1,2,1,\n",
        v="id,from,to,de,dn,dh,cov_ee [mm2],cov_nn [mm2],cov_hh [mm2],cov_en [mm2],cov_nh [mm2]\n"
        "u,A,C,30.001,80,2,4,9,16,3,-2\n,A,B,100.002,0.001,1,1,1,1,,\n#v,B,C,-70,80.004,1.003,4,4,9,-1,\n".replace(
            "#v", '"#v"'
        ),
        d="id,from,to,distance,sigma,use\n1,A,C,85.443,2,\n,A,B,107,2,no\n2,B,C,106.3,1,\n",
        c='first,second,correlation\nu.e,"#v.n",0.3\n1,2,-0.5\n',
    )
    native, said = again(network, tmp_path / "out")
    assert not said
    assert_same(native.adjust(), network.adjust())
    gama, said = again(network, tmp_path / "out.gkf")
    assert "unused" in said
    assert ("x is written as north" in said) == (axes == "en" or axes == "ws")
    assert_same(gama.adjust(), network.adjust())


def test_a_correlation_that_gama_cannot_hold_is_named(tmp_path):
    table = pd.DataFrame({"id": ["a", "b"], "kind": ["distance", "level"], "from": "A", "to": "B", "value": 5.0})
    pairs = pd.DataFrame({"first": ["a"], "second": ["b"], "correlation": [0.5]})
    assert (
        "1 correlation" in again(adjust.Network(table.assign(sigma="1 mm"), correlations=pairs), tmp_path / "a.xml")[1]
    )


def test_part_of_a_vector_that_gama_leaves_out_is_named(tmp_path):
    vector = '<vec from="A" to="B" dx="1" dy="2.00{}" dz="3"/>'
    (tmp_path / "in.gkf").write_text(
        '<gama-local><network><points-observations><point id="A" x="0" y="0" fix="xy"/><point id="B" adj="xy"/>'
        f'<vectors>{vector.format(0)}{vector.format(2)}<cov-mat dim="6" band="0">1 1 1 1 1 1</cov-mat></vectors>'
        "</points-observations></network></gama-local>"
    )
    network = adjust.read(tmp_path / "in.gkf")
    native, said = again(network, tmp_path / "out")
    assert "2 components" in said
    assert coordinates(native.adjust()).at["B", "e"] == pytest.approx(2.001)
    assert_same(again(network, tmp_path / "out.gkf")[0].adjust(), network.adjust())


def test_corrections_and_weather_go_into_gamas_distances(tmp_path):
    simulation = generate("grid", 9, shared=False)
    keys = {"distance_sigma": "1 mm", "additive_correction": "-34 mm", "atmosphere_c": 281.8, "atmosphere_d": 79.4}
    weather = simulation.observations.assign(temperature=31.5, pressure=950, humidity=40)
    network = replace(simulation, observations=weather).network(instruments={"my EDM": keys}, atmosphere="apply")
    assert_same(again(network, tmp_path / "out")[0].adjust(), network.adjust())
    gama, said = again(network, tmp_path / "out.gkf")
    assert "atmospheric correction applied" in said
    assert "corrections of my EDM" in said
    assert_same(gama.adjust(), network.adjust())


def test_a_crs_and_geocentric_vectors(tmp_path):
    points = pd.DataFrame({"id": ["A"], "e": 500000.0, "n": 5500000.0, "h": 100.0, "geoid": 48.0, "fix": "enh"})
    rows = [
        {"kind": "vector", "dx": 100.0, "dy": 200.0, "dz": -50.0, "sigma": "3 mm"},
        {"kind": "slope", "value": 229.13, "sigma": "2 mm"},
    ]
    table = pd.DataFrame(rows).assign(**{"from": "A", "to": "B"})
    network = adjust.Network(table, points, crs="EPSG:25832", geoid="48 m")
    assert_same(again(network, tmp_path / "out")[0].adjust(), network.adjust())
    said = again(network, tmp_path / "out.gkf")[1]
    assert "EPSG:25832" in said
    assert "geocentric vectors" in said


def test_control_goes_with_the_project(tmp_path):
    earlier = generate("grid", 9).network().adjust()
    table = pd.DataFrame({"from": ["P5", "P5"], "to": "X", "de": [5.0, 5.001], "dn": 1.0, "dh": 0.0, "sigma": "1 mm"})
    network = adjust.Network(table, control=earlier)
    first, _ = again(network, tmp_path / "first")
    second, said = again(first, tmp_path / "second.toml")
    assert "second-control.nc" in said
    assert_same(second.adjust(), network.adjust())
    gama, said = again(network, tmp_path / "out.gkf")
    assert "its points are fixed" in said
    assert coordinates(gama.adjust()).at["X", "e"] == pytest.approx(
        coordinates(earlier).at["P5", "e"] + 5.0005, abs=1e-7
    )


def test_every_key_is_written_or_known_to_concern_only_the_input():
    of_the_input = {"outside_includes", "columns", "decimal", "point_order", "encoding"}
    assert set(keys_of(Settings)) - of_the_input == {*MODEL_KEYS, "units", "instruments", "shared"}


def test_settings_carry_over(tmp_path):
    source = NETWORKS / "monitoring" / "network.toml"
    adjust.read(source, confidence=0.99).write(tmp_path)
    written = tomllib.loads((tmp_path / "network.toml").read_text())
    assert written.pop("units") == {"length": "m", "sigma": {"length": "mm"}}
    assert written == tomllib.loads(source.read_text()) | {"confidence": 0.99}


def test_a_failure_leaves_nothing(tmp_path, monkeypatch):
    real = files.replacing

    def full_disk(path):
        if path.suffix == ".toml":
            raise adjust.InputError("no space")
        return real(path)

    monkeypatch.setattr(files, "replacing", full_disk)
    for target in ("deep/er", "job.toml"):
        with pytest.raises(adjust.InputError, match="no space"):
            generate("grid", 9).network().write(tmp_path / target)
    assert not list(tmp_path.iterdir())


SIGHT = pd.DataFrame({"id": ["A", "B"], "e": [0.0, 100.0], "n": 0.0, "h": [0.0, 10.0], "fix": ["enh", "en"]})


def test_an_elevation_stays_in_a_project_and_is_a_zenith_in_gama(tmp_path):
    book = pd.DataFrame(
        {"from": "A", "to": "B", "slope": [100.5, 100.502], "elevation_angle": ["5.71 deg", "5.712 deg"]}
    )
    instruments = {"TS": {"distance_sigma": "1 mm", "zenith_sigma": "5 arcsec"}}
    wide = adjust.Network(book, SIGHT, instruments=instruments, curvature=False)
    native, said = again(wide, tmp_path / "out")
    assert not said
    assert "elevation_angle" in (tmp_path / "out" / "observations.csv").read_text()
    assert_same(native.adjust(), wide.adjust())

    pairs = pd.DataFrame({"first": ["a", "b"], "second": ["b", "d"], "correlation": [0.6, 0.3]})
    network = wide.replace(observations=wide.observations.assign(id=list("abcd")), correlations=pairs)
    gama, said = again(network, tmp_path / "out.gkf")
    assert "no kind 'elevation', so each is written as the zenith that says the same (2 readings)" in said
    assert sorted(gama.settings["correlations"]["correlation"]) == pytest.approx([-0.6, 0.3])
    assert_same(gama.adjust(), network.adjust())


def test_a_users_kind_is_left_out_of_gama_and_a_project_asks_for_it(tmp_path):
    reach = adjust.Kind("reach", lambda station, target: np.linalg.norm(target - station, axis=0), quantity="length")
    table = pd.DataFrame({"kind": ["reach", "level"], "from": "A", "to": "B", "value": [100.5, 10.0], "sigma": "1 mm"})
    network = adjust.Network(table, SIGHT, kinds=[reach])
    gama, said = again(network, tmp_path / "out.gkf")
    assert "no kind 'reach', so each is left out (1 reading)" in said
    assert list(gama.observations["kind"]) == ["level"]
    assert "kinds=" in network.write(tmp_path / "out.toml")[0]
    assert_same(adjust.read(tmp_path / "out.toml", kinds=[reach]).adjust(), network.adjust())
    with pytest.raises(adjust.InputError, match="unknown kind 'reach'"):
        adjust.read(tmp_path / "out.toml")
