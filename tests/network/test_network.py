"""A network's copies make the same network, and editing them gives what editing the input would."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import adjust
from adjust.synthetic import generate
from tests.textbook import coordinates

NETWORKS = Path(__file__).parents[2] / "networks"
GAMA = sorted(path.name for path in Path(os.environ.get("ADJUST_REFERENCE_DATA", "absent"), "gama").glob("*.gkf"))
MARK = pd.DataFrame({"id": ["A"], "h": 100.0, "fix": "h"})


def assert_same(found, expected):
    for key in ("dof", "defect", "variance"):
        assert found.summary[key] == expected.summary[key], key
    assert found.summary["weighted_squares"] == pytest.approx(expected.summary["weighted_squares"], rel=1e-9, abs=1e-9)
    for name in ("e", "n", "h", "sigma_e", "sigma_n", "sigma_h"):
        np.testing.assert_allclose(found.dataset[name], expected.dataset[name], atol=1e-9, rtol=0, err_msg=name)


def assert_copies_agree(network):
    expected = network.adjust()
    assert_same(adjust.Network(network.observations, network.points, **network.settings).adjust(), expected)
    replaced = network.replace().adjust()
    assert_same(replaced, expected)
    assert replaced.warnings == expected.warnings


def levelling(values, **keys):
    lines = pd.DataFrame({"id": list("abc"), "from": "A", "to": "B", "level": values, "sigma": "1 mm"})
    return adjust.Network(lines, MARK, **keys)


def height(network):
    return coordinates(network.adjust()).at["B", "h"]


@pytest.mark.parametrize("name", ["four-pillars", "traverse", "monitoring", "starnet"])
def test_copies_of_the_examples(name):
    assert_copies_agree(adjust.read(NETWORKS / name / "network.toml"))


def test_copies_of_a_gsi_file():
    instrument = {"distance_sigma": "1 mm", "direction_sigma": "0.3 mgon", "centring_sigma": "0.5 mm"}
    assert_copies_agree(adjust.read(NETWORKS / "gsi" / "network.gsi", instruments={"default": instrument}))


@pytest.mark.slow
@pytest.mark.parametrize("name", GAMA or ["absent"])
def test_copies_of_reference_networks(reference, name):
    assert_copies_agree(adjust.read(reference / "gama" / name))


@pytest.mark.parametrize("family", ["total-station", "railway", "levelling"])
def test_copies_of_simulated_frames(family):
    assert_copies_agree(generate(family, 30).network())


@pytest.mark.parametrize("axes", ["ne", "sw", "en"])
def test_copies_of_correlated_vectors_that_gama_uses_in_part(tmp_path, axes):
    vector = '<vec from="A" to="B" dx="1.00{0}" dy="2.00{0}" dz="3"/>'
    (tmp_path / "in.gkf").write_text(
        f'<gama-local><network axes-xy="{axes}"><points-observations><point id="A" x="0" y="0" fix="xy"/>'
        f'<point id="B" adj="xy"/><vectors>{vector.format(0)}{vector.format(2)}<cov-mat dim="6" band="3">'
        "4 1 1 1  5 1 0 -1  6 0 0 1  7 2 0  8 1  9</cov-mat></vectors></points-observations></network></gama-local>"
    )
    network = adjust.read(tmp_path / "in.gkf")
    assert list(network.observations["unused_axes"]) == ["h", "h"]
    assert_copies_agree(network)


def test_copies_with_control_weighted_points_and_feet():
    earlier = generate("grid", 9).network().adjust()
    rows = pd.DataFrame({"from": "P5", "to": "X", "de": [5.0, 5.01], "dn": 1.0, "dh": 0.0, "sigma": "1 mm"})
    marks = pd.DataFrame({"id": ["X"], "h": 30.0, "sigma_h": "3 mm"})
    network = adjust.Network(rows, marks, control=earlier, units={"length": "ft"}, reference_height=1000)
    assert network.points.at["X", "h"] == pytest.approx(9.144)
    assert network.settings["reference_height"] == "304.8 m"
    assert_copies_agree(network)


def test_a_certificate_is_found_from_another_folder(tmp_path):
    jobs = shutil.copytree(NETWORKS / "calibration", tmp_path / "jobs")
    for job in ("baseline.toml", "edm-2025.toml"):
        adjust.calibrate(jobs / job, jobs / "certificates", workers=1, pages=False)
    shutil.copy(jobs / "certificates" / "edm-2025.nc", tmp_path / "edm.nc")
    (tmp_path / "o.csv").write_text("from,to,distance\nA,B,100\nB,C,100\nA,C,141.42\nA,C,141.421\n")
    (tmp_path / "in.toml").write_text(
        'observations = "o.csv"\n[instruments.EDM]\ncertificate = "edm.nc"\ndistance_sigma = "1 mm"'
    )
    network = adjust.read(tmp_path / "in.toml")
    assert_copies_agree(network)
    assert "certificate-1.nc" in network.replace(title="again").write(tmp_path / "copy")[0]


def test_edits_give_the_weighted_mean_and_leave_the_old_network_alone():
    network = levelling([1.0, 1.003, 1.009], instruments={"default": {"level_sigma": "1 mm"}})
    rows, marks, settings = network.observations, network.points, network.settings
    rows.loc[0, ["value", "sigma"]] = 1.001, 0.0005
    marks.loc["A", "h"] = 50.0
    settings["instruments"]["default"].clear()
    assert height(network.replace(observations=rows.drop(index=2), points=marks)) == pytest.approx(
        50 + (4 * 1.001 + 1.003) / 5, abs=1e-9
    )
    assert height(network) == pytest.approx(101.004, abs=1e-9)
    assert network.settings["instruments"] == {"default": {"level_sigma": "1 mm"}}


def test_another_point_can_be_held():
    network = levelling([1.0, 1.003, 1.009])
    marks = network.points.assign(fix="")
    marks.loc["B", ["h", "fix"]] = 10.0, "h"
    assert coordinates(network.replace(points=marks).adjust()).at["A", "h"] == pytest.approx(8.996, abs=1e-9)


def test_correlations_go_with_their_rows():
    pairs = pd.DataFrame({"first": ["a", "b"], "second": ["b", "c"], "correlation": [0.5, 0.2]})
    network = levelling([1.0, 1.003, 1.009], correlations=pairs)
    two = network.replace(observations=network.observations[:2]).adjust()
    assert two.between("A", "B").sigma_height_difference == pytest.approx(1e-3 * np.sqrt((1 + 0.5) / 2))
    assert height(network.replace(correlations=None)) == pytest.approx(101.004, abs=1e-9)
    with pytest.raises(adjust.InputError, match="not the id of exactly one"):
        network.replace(observations=network.observations.drop(columns="id"))


def test_dropping_rows_neither_joins_set_ups_nor_loses_their_height():
    rows = pd.DataFrame(
        {"from": list("SSTSS"), "to": list("ABAAB"), "slope": 100.0, "hi": [1.5, None, 1.4, 1.6, None], "sigma": "1 mm"}
    )
    network = adjust.Network(rows)
    kept = network.replace(observations=network.observations.drop(index=[0, 2])).observations
    assert list(kept["hi"]) == [1.5, 1.6, 1.6]
    assert list(pd.factorize(kept["setup"])[0]) == [0, 1, 1]


def test_findings_name_the_line_of_the_file(tmp_path):
    (tmp_path / "lines.csv").write_text("from,to,distance,sigma\n# a remark\nA,B,10,1\nA,B,10,1\nA,B,10,1\n")
    network = adjust.read(tmp_path / "lines.csv")
    rows = network.observations[1:].assign(value=[10.0, -1.0])
    added = pd.DataFrame({"kind": ["distance"], "from": "A", "to": "A", "value": 1.0, "sigma": 0.001})
    with pytest.raises(adjust.InputError) as caught:
        network.replace(observations=pd.concat([rows, added]))
    assert [(fault.file, fault.line) for fault in caught.value.problems] == [
        ("added observations", 3),
        ("lines.csv", 5),
    ]


def test_the_units_of_a_table_that_is_no_copy():
    network = levelling([10.0] * 3, units={"length": "ft"})
    own = pd.DataFrame({"from": ["A"], "to": "B", "level": 20.0, "sigma": "1 mm"})
    assert height(network.replace(observations=own, units={"length": "ft"})) == pytest.approx(120 * 0.3048)
    assert height(network.replace(units={"length": "m"})) == pytest.approx(110 * 0.3048)
    assert any("metres and radians" in text for text in network.replace(observations=own).adjust().warnings)
    copied = network.replace(observations=network.observations, units={"length": "ft", "sigma": {"length": "ft"}})
    assert any("copies are in m and rad" in text for text in copied.adjust().warnings)


def test_bad_changes_are_refused():
    network = levelling([1.0] * 3)
    for changes, words in (
        ({"varianse": "apriori"}, "varianse: unknown key"),
        ({"observations": None}, "must be a pandas DataFrame"),
        ({"observations": network.observations[:0]}, "no observations"),
        ({"points": "points.csv"}, "must be a pandas DataFrame"),
    ):
        with pytest.raises(adjust.InputError, match=words):
            network.replace(**changes)


def test_a_users_kind_is_carried():
    fall = adjust.Kind("fall", lambda station, target: station[0] - target[0], quantity="length", axes="h")
    lines = pd.DataFrame({"from": "A", "to": "B", "fall": [1.0, 1.002], "sigma": "1 mm"})
    network = adjust.Network(lines, MARK, kinds=[fall])
    assert network.settings["kinds"] == [fall]
    assert height(network.replace(confidence=0.99)) == pytest.approx(98.999)
    assert_copies_agree(network)
    with pytest.raises(adjust.InputError, match="unknown kind 'fall'"):
        network.replace(kinds=None)
