"""A network whose instrument has a certificate, written in the input formats."""

import pandas as pd
import pytest

import adjust


def test_a_project_takes_its_certificate_along_and_gama_its_corrections(calibrated, tmp_path):
    certificate = tmp_path / "out" / "EDM.nc"
    table = pd.DataFrame({"from": ["A"], "to": "B", "distance": 400.3, "sigma": "0.1 mm"})
    points = pd.DataFrame({"id": ["A", "B"], "e": [0, 400], "n": 0, "fix": ["en", "n"]})
    network = adjust.Network(table, points, instruments={"EDM": {"certificate": certificate}})
    expected = network.adjust().between("A", "B")
    assert abs(expected.distance - 400.3) > 1e-4
    assert "certified corrections of EDM" in " ".join(network.write(tmp_path / "net.gkf"))
    assert "certificate-1.nc" in network.write(tmp_path / "job")[0]
    certificate.unlink()
    native, gama = (adjust.read(tmp_path / name).adjust().between("A", "B") for name in ("job/network.toml", "net.gkf"))
    assert (native.distance, native.sigma_distance) == pytest.approx((expected.distance, expected.sigma_distance))
    assert gama.distance == pytest.approx(expected.distance, abs=1e-8)
    with pytest.raises(adjust.InputError, match="changed or gone"):
        network.write(tmp_path / "later")
