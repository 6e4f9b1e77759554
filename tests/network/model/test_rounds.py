"""Rounds on one tripod, and the errors that a set-up's pointings at one target share."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import adjust
from adjust.network.network import parts_of

CASE = Path(__file__).parents[2] / "cases/rounds"
KEYS = {"distance_sigma": "0.1 mm", "direction_sigma": "0.1 arcsec", "centring_sigma": "2 mm"}
OPTIONS = {"instruments": {"default": KEYS}, "units": {"angle": "deg"}}
ARCSECOND = np.pi / 648000
# P is 50 m east of A: one centring, and the mean of four distances.
ONE_TRIPOD, FOUR_TRIPODS = np.hypot(2e-3, 1e-4 / 2), np.hypot(2e-3, 1e-4) / 2


def sigma_e(network):
    return network.adjust(variance="apriori").points.at["P", "sigma_e"]


def table(**columns):
    return pd.read_csv(CASE / "rounds.csv").rename(columns=columns)


def network_of(observations, **options):
    return adjust.Network(observations, pd.read_csv(CASE / "p.csv"), **OPTIONS | options)


def layout(network):
    survey = parts_of(network)[1].survey
    return [pd.factorize(column)[0].tolist() for column in (survey.setup, survey.orientation)]


def pointings(network):
    return pd.factorize(parts_of(network)[1].survey.observations.pointing)[0].tolist()


def from_text(folder, name, text):
    (folder / name).write_text(text)
    return adjust.read(folder / name, instruments={"default": KEYS})


def advises_round(result):
    return any("`round`" in warning for warning in result.warnings)


def test_direction_sets_at_one_station_share_a_tripod_in_every_copy(tmp_path):
    network = adjust.read(shutil.copy(CASE / "rounds.dat", tmp_path), instruments={"default": KEYS})
    network.write(tmp_path / "project")
    network.write(tmp_path / "copy.gkf")
    for copy in (
        network,
        network.replace(),
        adjust.Network(network.observations, network.points, **network.settings),
        adjust.read(next((tmp_path / "project").glob("*.toml"))),
        adjust.read(tmp_path / "copy.gkf", instruments={"default": KEYS}),
    ):
        assert sigma_e(copy) == pytest.approx(ONE_TRIPOD, rel=1e-4)
        assert layout(copy)[0] == [0] * 12
        assert len(copy.adjust().dataset["parameter"]) == 4
        assert pointings(copy) == pointings(network)
        assert not advises_round(copy.adjust())


@pytest.mark.parametrize("header", ["round", "Set"])
def test_a_column_of_rounds(header):
    assert sigma_e(network_of(table(setup=header))) == pytest.approx(ONE_TRIPOD, rel=1e-4)


def test_a_round_may_be_named_once():
    rows = table(setup="round")
    rows.loc[1::2, "round"] = None
    assert layout(network_of(rows)) == layout(network_of(table(setup="round")))


def test_named_setups_stay_apart_with_a_warning(tmp_path):
    network = network_of(table())
    assert sigma_e(network) == pytest.approx(FOUR_TRIPODS, rel=1e-4)
    assert advises_round(network.adjust())
    assert any("read as rounds" in message for message in network.write(tmp_path / "copy.gkf"))
    assert not advises_round(network_of(table().assign(round=1)).adjust())
    assert not advises_round(network_of(table().assign(hi=np.repeat([1.5, 1.6, 1.5, 1.4], 2))).adjust())


def test_a_header_like_round_is_only_ignored():
    assert len(network_of(table().assign(ground="wet", painting="red")).observations) == 12


def test_a_new_height_or_another_station_ends_the_tripod(tmp_path):
    def one_set(station, hi):
        return f"DB {station}\nDN B 0-00-00\nDM P 90-00-00 50 90-00-00 {hi}/1.5\nDE\n"

    flat = "DB A\nDN B 0-00-00\nDN P 90-00-00\nDE\n"
    text = ".3D\n" + one_set("A", 1.5) + "DV A-P 50 90-00-00 1.5/1.5\n" + flat + one_set("A", 1.6)
    network = from_text(tmp_path, "job.dat", text + one_set("C", 1.6) + one_set("A", 1.6))
    assert layout(network)[0] == [0] * 8 + [1] * 4 + [2] * 4 + [3] * 4


def test_station_rows_with_one_height_are_rounds():
    rows = [
        ("A", None, None, hi) if k == 0 else (None, "BP"[k - 1], 90 * k + hi, None)
        for hi in (1.5, 1.5, 1.6)
        for k in range(3)
    ]
    network = network_of(pd.DataFrame(rows, columns=["from", "to", "direction", "hi"]))
    assert layout(network) == [[0, 0, 0, 0, 1, 1], [0, 0, 1, 1, 2, 2]]


def test_a_turned_circle_in_gsi_is_a_round(tmp_path):
    lines = ["110001+0000000A 88..10+00001500"]
    for zero in (0, 50):
        for name, direction in (("B", 0), ("P", 100)):
            angle = (zero + direction) * 100000
            lines.append(f"110002+0000000{name} 21.102+{angle:08d} 22.102+10000000 31..00+00050000 87..10+00001500")
    setup, orientation = layout(from_text(tmp_path, "job.gsi", "\n".join(lines) + "\n"))
    assert setup == [0] * 12
    assert orientation[0] == orientation[3] != orientation[6] == orientation[9]


def test_faces_are_compared_within_a_round():
    rows = [(name, 1, 0 + turn, 1) for name, turn in (("B", 0), ("P", 90))] + [("P", 1, 270, 2)]
    rows += [("B", 2, 60, "L"), ("P", 2, 150, "L"), ("B", 2, 240, "R")]
    frame = pd.DataFrame(rows, columns=["to", "round", "direction", "face"]).assign(
        distance=[100, 50, 50, 100, 50, 100]
    )
    result = network_of(frame.assign(**{"from": "A"})).adjust()
    assert np.abs(result.dataset["misclosure_value"]).max() < 1e-9


def test_pointings_survive_where_the_order_would_not_tell_them(tmp_path):
    """Two directions and one distance to P: only the row says that the distance is of the second."""
    rows = pd.DataFrame({"from": "A", "to": list("BPP"), "direction": [0, 90, 90], "distance": [None, None, 50]})
    network = network_of(rows.assign(**{"sigma_direction [arcsec]": 1}))
    network.write(tmp_path / "project")
    for copy in (network, network.replace(), adjust.read(next((tmp_path / "project").glob("*.toml")))):
        assert pointings(copy) == [0, 1, 2, 2]


def test_a_pointing_column_that_counts_pairs_of_faces():
    rows = pd.DataFrame({"from": "A", "to": "P", "direction": [90, 270], "zenith": [89, 271], "pointing": 1})
    assert pointings(network_of(rows)) == [0, 0, 1, 1]


def test_line_errors_are_those_of_the_documents():
    """U·Uᵀ against a covariance that is written out reading by reading."""
    rows = pd.DataFrame(
        [
            ("direction", "A", None, "B", 0, "1"),
            ("direction", "A", None, "P", 90, "1"),
            ("direction", "A", None, "P", 135, "2"),
            ("direction", "A", None, "B", 45, "2"),
            ("angle", "A", "B", "P", 90, "2"),
            ("zenith", "A", None, "P", 90, "2"),
            ("elevation", "A", None, "P", 0, "2"),
            ("slope", "A", None, "P", 50, "2"),
            ("distance", "A", None, "P", 50, "1"),
            ("distance", "P", None, "A", 50, "1"),
            ("distance", "A", None, "P", 50, "1"),
        ],
        columns=["kind", "from", "back", "to", "value", "round"],
    )
    points = pd.read_csv(CASE / "p.csv").assign(h=0.0, fix="enh")
    keys = {"distance_sigma": "1 mm", "direction_sigma": "1 arcsec", "line_sigma": "2 arcsec + 1 mm + 10 ppm"}
    result = adjust.Network(rows, points, instruments={"TS": keys}, units={"angle": "deg"}).adjust()
    effects = np.zeros((11, 6))
    effects[[0, 3, 4], 0] = 1, 1, -1
    effects[[1, 2, 4], 1] = 1
    effects[[5, 6], 2] = 1, -1
    effects[[7, 8], 3] = effects[9, 4] = effects[10, 5] = 1
    effects *= [2 * ARCSECOND] * 3 + [1.5e-3] * 3
    loadings = result.system().loadings.toarray()
    np.testing.assert_allclose(loadings @ loadings.T, effects @ effects.T, rtol=1e-9, atol=1e-20)
    assert "TS.line" in result.budget("P")


def test_repeats_do_not_average_a_line_error_out(tmp_path):
    keys = {"distance_sigma": "0.1 mm", "direction_sigma": "0.1 arcsec", "line_sigma": "2 mm"}
    network = network_of(table(setup="round"), instruments={"TS": keys})
    assert sigma_e(network) == pytest.approx(ONE_TRIPOD, rel=1e-4)
    assert any("TS.line" in message for message in network.write(tmp_path / "copy.gkf"))
    coverage = adjust.simulate(network, draws=2000).summary
    assert 0.93 < coverage["coverage_plan"] < 0.97
    assert coverage["conventional_coverage_plan"] < 0.85


def test_a_line_sigma_that_reaches_nothing_or_has_no_unit():
    rows = pd.DataFrame({"from": ["A"], "to": "B", "distance": 100.0})
    result = network_of(rows, instruments={"TS": KEYS | {"line_sigma": "1 mgon"}}).adjust()
    assert any("line_sigma of 'TS' has no effect" in warning for warning in result.warnings)
    for value in ("2", "-1 mm", "1 mm + 2 K"):
        with pytest.raises(adjust.InputError, match="line_sigma"):
            network_of(rows, instruments={"TS": KEYS | {"line_sigma": value}})
