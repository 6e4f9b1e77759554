from pathlib import Path

import pytest
import xarray as xr

import adjust


@pytest.fixture
def spoilt(command):
    """A simulated grid whose 21st distance is 30 mm too long."""
    simulation = adjust.synthetic.generate("grid", 36, seed=3)
    simulation.observations.loc[20, "value"] += 0.03
    simulation.write("grid")
    return "grid/network.toml"


def test_a_removed_reading_is_listed_with_its_line_and_size(command, spoilt):
    document = command("run", spoilt, "--snoop", "--json").json
    (blunder,) = document["blunders"]
    assert [row["where"] for row in document["observations"] if not row["used"]] == ["observations.csv:22"]
    assert (blunder["where"], blunder["action"]) == ("observations.csv:22", "removed")
    assert blunder["size"] == pytest.approx(0.03, abs=0.004)
    text = command("run", spoilt, "--snoop").out
    assert "CHECK" in text
    assert "observations.csv:22  removed" in text


@pytest.mark.parametrize("flag", ["--snoop", "--robust"])
def test_findings_are_stored_and_reopened(command, spoilt, flag):
    first = command("run", spoilt, flag, "--variance-components", "--json", "-o", "a.nc", "-o", "a.txt", "-o", "a.xml")
    assert command("show", "a.nc", "--json").json == first.json
    with xr.open_dataset("a.nc") as data:
        assert (data.sizes["blunder"], data.sizes["group_test"], data.sizes["variance_component"]) == (1, 4, 1)
    assert "Variance components" in Path("a.txt").read_text()


@pytest.mark.parametrize(
    ("flags", "message"), [(["--by", "kind"], "goes with"), (["--snoop", "--robust"], "choose one")]
)
def test_flags_that_do_not_go_together(command, flags, message):
    outcome = command("run", "network.toml", *flags)
    assert outcome.status == 2
    assert message in outcome.err
