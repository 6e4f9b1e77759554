"""Certificates carry their corrections and their sources into networks."""

import shutil
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import adjust
from tests.calibration.pillars import LENGTHS, readings
from tests.textbook import observe, point_table

TRUTH = {"A": [0.0, 0], "B": [400.0, 0], "C": [420.0, 300], "D": [-20.0, 350], "E": [200.0, 150]}
FINE = {"distance_sigma": "0.001 mm"}


@pytest.fixture
def survey(tmp_path):
    """Each instrument measures every line, with the errors that its certificate should take out."""

    def network(certificates, misread=lambda distance: distance, **columns):
        lines = [("distance", *pair, {"instrument": name}) for name in certificates for pair in combinations(TRUTH, 2)]
        table = observe(TRUTH, lines).drop(columns="sigma").assign(**columns)
        table["value"] = misread(table["value"])
        instruments = {
            name: FINE | keys | {"certificate": tmp_path / "out" / f"{name}.nc"} for name, keys in certificates.items()
        }
        return adjust.Network(table, point_table(TRUTH).assign(datum="en"), instruments=instruments)

    return network


def ppm(result):
    line = result.between("A", "C")
    return 1e6 * line.sigma_distance / line.distance


@pytest.mark.parametrize(
    ("second", "expected"), [("north.nc", 1), ("copy.nc", 1), ("north.json", 1), ("south.nc", 0.5**0.5)]
)
def test_a_baselines_scale_is_common_to_the_instruments_calibrated_on_it(certify, survey, tmp_path, second, expected):
    for seed, name in enumerate(("north", "south")):
        certify(
            name, readings(sigma=1e-7, seed=seed), FINE | {"scale_sigma": "1 ppm"}, procedure="baseline", title=name
        )
    shutil.copy(tmp_path / "out" / "north.nc", tmp_path / "out" / "copy.nc")
    for name, baseline in (("one", "north.nc"), ("two", second)):
        certify(name, readings(), FINE | {"serial": name}, baseline=f"out/{baseline}")
    result = survey({"one": {}, "two": {}}).adjust()
    assert ppm(result) == pytest.approx(expected, rel=1e-3)
    budget = result.budget("C")
    assert max(budget, key=lambda source: budget[source]["e"]) in ("baseline north.scale", "baseline south.scale")


@pytest.fixture
def calibrated(certify):
    certify("base", readings(), FINE | {"scale_sigma": "1 ppm"}, procedure="baseline", date="2025-01-01")
    cyclic = 1e-3 * np.sin(2 * np.pi * LENGTHS / 1.5)
    edm = {"distance_sigma": "0.05 mm", "serial": "7"}
    return certify(
        "EDM", readings(3e-4, 1e-6, extra=cyclic), edm, baseline="out/base.nc", unit_length="1.5 m", reflector="round"
    )


def test_the_corrections_are_applied(calibrated, survey):
    result = survey(
        {"EDM": {}}, lambda true: true - 3e-4 - 1e-6 * true - 1e-3 * np.sin(2 * np.pi * true / 1.5)
    ).adjust()
    true = [np.linalg.norm(np.subtract(TRUTH[a], TRUTH[b])) for a, b in combinations(TRUTH, 2)]
    np.testing.assert_allclose(result.dataset.reduced, true, atol=1e-5, rtol=0)
    assert not result.warnings


def test_one_distance_gets_the_certificates_own_uncertainty(calibrated, tmp_path):
    (tmp_path / "line.csv").write_text("from,to,distance\nA,B,400.3\n")
    (tmp_path / "points.csv").write_text("id,e,n,fix\nA,0,0,en\nB,400,0,n\n")
    (tmp_path / "line.toml").write_text(
        'points = "points.csv"\nobservations = "line.csv"\n[instruments.EDM]\ncertificate = "out/EDM.nc"\n'
        'distance_sigma = "0.1 mm"\nadditive_drift_sigma = "0.2 mm"\nscale_drift_sigma = "0.5 ppm"\n'
    )
    with xr.open_dataset(tmp_path / "out" / "EDM.nc") as stored:
        assert list(stored.quantity)[2:] == ["cyclic_sine_1", "cyclic_cosine_1"]
        terms = np.array([1, 400.3, np.sin(2 * np.pi * 400.3 / 1.5), np.cos(2 * np.pi * 400.3 / 1.5)])
        variance = terms @ stored.covariance.to_numpy() @ terms + 1e-8 + 4e-8 + (0.5e-6 * 400.3) ** 2
    result = adjust.read(tmp_path / "line.toml").adjust()
    assert result.between("A", "B").sigma_distance == pytest.approx(variance**0.5, rel=1e-5)


def test_another_reflector_or_range_is_warned_of(calibrated, survey):
    assert "measured to mini" in survey({"EDM": {}}, reflector="mini").adjust().warnings[0]
    assert not survey({"EDM": {}}, reflector="round").adjust().warnings
    assert "covers 19 to 604 m" in survey({"EDM": {}}, lambda true: 1.2 * true).adjust().warnings[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"additive_correction": "1 mm"}, "would apply twice"),
        ({"scale_correction": "1 ppm"}, "would apply twice"),
        ({"scale_sigma": "1 ppm"}, "give scale_drift_sigma"),
        ({"serial": "8"}, "is for the serial number 7"),
    ],
)
def test_what_contradicts_the_certificate_is_refused(calibrated, survey, keys, words):
    with pytest.raises(adjust.InputError, match=words):
        survey({"EDM": keys})


def test_a_reissued_baseline_keeps_its_sources(certify, survey):
    air = {"shared": {"air": {"id": "june", "scale_sigma": "0.001 ppm"}}, "title": "reissued"}
    for name, keys in (("one", {}), ("two", air)):
        certify(f"base-{name}", readings(), FINE | {"scale_sigma": "1 ppm"}, procedure="baseline", **keys)
        certify(name, readings(), FINE | {"serial": name}, baseline=f"out/base-{name}.nc")
    assert ppm(survey({"one": {}, "two": {}}).adjust()) == pytest.approx(1, rel=1e-3)


def test_the_crews_thermometer_is_not_the_laboratorys(certify, survey):
    sensor = {"thermometer_sigma": "1 K"}
    certify("base", readings(), FINE | {"scale_sigma": 0}, procedure="baseline")
    certify("EDM", readings(), FINE | sensor | {"serial": "7"}, baseline="out/base.nc")
    alone, both = (ppm(survey({"EDM": keys}).adjust()) for keys in ({}, sensor))
    assert both == pytest.approx(2**0.5 * alone, rel=1e-3)


def test_a_certificate_with_no_scale_is_warned_of(certify, survey):
    certify("EDM", readings(sigma=1e-4))
    assert "says nothing of its scale" in survey({"EDM": {}}).adjust().warnings[0]


def test_a_damaged_certificate_is_refused(calibrated, survey, tmp_path):
    path = tmp_path / "out" / "EDM.nc"
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(adjust.InputError, match="damaged"):
        survey({"EDM": {}})


def test_a_certified_instrument_passes_its_chain_to_a_new_baseline(calibrated, certify):
    table = readings(3e-4, 1e-6, extra=1e-3 * np.sin(2 * np.pi * LENGTHS / 1.5))
    entry = certify("new", table, FINE | {"certificate": "out/EDM.nc"}, procedure="baseline", title="new")
    assert [link["procedure"] for link in entry["traceability"]] == ["baseline", "instrument", "baseline"]
    assert entry["additive_correction"]["value"] == pytest.approx(3e-4, abs=1e-5)
    assert pd.Series(entry["budget"]["pillar 7"])["baseline.scale"] == pytest.approx(604.12e-6, rel=1e-2)


def test_a_project_takes_its_certificate_along_and_gama_its_corrections(calibrated, tmp_path):
    certificate = tmp_path / "out" / "EDM.nc"
    table = pd.DataFrame({"from": ["A"], "to": "B", "distance": 400.875, "sigma": "0.1 mm"})
    points = pd.DataFrame({"id": ["A", "B"], "e": [0, 400], "n": 0, "fix": ["en", "n"]})
    network = adjust.Network(table, points, instruments={"EDM": {"certificate": certificate}})
    expected = network.adjust().between("A", "B")
    # The simulated errors, with the cyclic one at its crest.
    assert expected.distance - 400.875 == pytest.approx(3e-4 + 400.875e-6 + 1e-3, abs=2e-5)
    assert "certified corrections of EDM" in " ".join(network.write(tmp_path / "net.gkf"))
    assert "certificate-1.nc" in network.write(tmp_path / "job")[0]
    certificate.unlink()
    native, gama = (adjust.read(tmp_path / name).adjust().between("A", "B") for name in ("job/network.toml", "net.gkf"))
    assert (native.distance, native.sigma_distance) == pytest.approx((expected.distance, expected.sigma_distance))
    assert gama.distance == pytest.approx(expected.distance, abs=1e-8)
    with pytest.raises(adjust.InputError, match="changed or gone"):
        network.write(tmp_path / "later")
