"""Kinds that no writer knows by name: `elevation`, and a user's angle and length. The readings are simulated."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import adjust
from adjust.export import EXTENSIONS, write
from adjust.outcome import Conventions, Record, data_of
from adjust.report.user_units import Display

KINDS = [
    adjust.Kind("dip", lambda a, b: np.arctan2(b[2] - a[2], np.hypot(*(b - a)[:2])), quantity="angle"),
    adjust.Kind("span", lambda a, b: np.linalg.norm(b - a, axis=0)),
]
IDS = np.array(list("ABCDE"))
TRUTH = np.array([[0, 0, 100], [60, 0, 98.5], [55, 50, 95], [-5, 45, 91], [25, 20, 80.0]])


def epoch(seed=0, sunk=0.0):
    start, end = np.triu_indices(5, 1)
    truth = TRUTH - np.outer(IDS == "E", [0, 0, sunk])
    line, noise = truth[end] - truth[start], np.random.default_rng(seed).normal(0, 1e-5, (3, 10))
    angle = np.degrees(np.arctan2(line[:, 2], np.hypot(*line[:, :2].T)))
    parts = [
        ("elevation", angle, "2 arcsec"),
        ("dip", angle, "2 arcsec"),
        ("span", np.linalg.norm(line, axis=1), "1 mm"),
    ]
    lines = pd.concat(
        pd.DataFrame({"from": IDS[start], "to": IDS[end], "kind": kind, "value": values + error, "sigma": sigma})
        for (kind, values, sigma), error in zip(parts, noise, strict=True)
    )
    marks = pd.DataFrame(TRUTH, columns=list("enh")).assign(id=IDS, fix=["enh", "enh", "enh", "", ""])
    return adjust.Network(lines.reset_index(drop=True), marks, kinds=KINDS, units={"angle": "deg"}).adjust()


@pytest.fixture
def reopened(tmp_path):
    epoch().write(tmp_path / "stored.nc")
    return adjust.open_result(tmp_path / "stored.nc")


def test_every_format_is_written_and_angles_keep_their_sign(reopened, tmp_path):
    for suffix in EXTENSIONS["result"]:
        reopened.write(tmp_path / f"result{suffix}")
    reopened.write(tmp_path / "result-observations.csv")
    table = pd.read_csv(tmp_path / "result-observations.csv").groupby("kind").first()
    down = -np.degrees(np.arctan(1.5 / 60))
    assert table["unit"].to_dict() == {"elevation": "deg", "dip": "deg", "span": "m"}
    assert table["observed"].to_dict() == pytest.approx({"elevation": down, "dip": down, "span": 60.01875}, abs=1e-4)
    text = (tmp_path / "result.txt").read_text(encoding="utf-8")
    for kind in ("elevation", "dip"):
        assert any(row.split()[:2] == [kind, "A–B"] and " -1.432" in row for row in text.splitlines())
    assert json.loads((tmp_path / "result.json").read_bytes())["observations"][10]["kind"] == "dip"


def test_gama_states_what_it_has_no_element_for(reopened, tmp_path):
    loss = "no element for elevation, dip, span, so the list leaves out 30 observations"
    assert loss in write(reopened, tmp_path / "result.xml")
    text = (tmp_path / "result.xml").read_text(encoding="utf-8")
    assert loss in text
    assert "<dip" not in text


def test_only_horizontal_angles_take_the_sense_of_the_axes(reopened):
    anticlockwise = Conventions(True, angles="right-handed")
    display = Display(
        replace(data_of(reopened).record, conventions=anticlockwise, settings={"units": {"angle": "dms"}})
    )
    assert [display.sign(kind) for kind in ("direction", "zenith", "elevation", "dip")] == [-1, 1, 1, 1]
    shown = [display.reading(np.radians(-0.51), kind) for kind in ("direction", "elevation", "dip")]
    assert shown == ["359-29-24.00", "-0-30-36.00", "-0-30-36.00"]


def test_epochs_of_such_kinds_are_compared(reopened):
    comparison = adjust.compare(reopened, epoch(seed=1, sunk=0.02))
    assert comparison.moved == ["E"]
    assert comparison.dataset["dh"].sel(point="E").item() == pytest.approx(-0.02, abs=1e-4)


def test_budgets_leave_the_record_as_it_was():
    result = epoch()
    before = json.dumps(data_of(result).record.to_plain())
    assert set(data_of(result).budgets()) == {"D", "E"}
    assert json.dumps(data_of(result).record.to_plain()) == before
    assert json.dumps(Record.from_plain(json.loads(before)).to_plain()) == before
