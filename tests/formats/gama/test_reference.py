"""The reference networks against GNU Gama's own answers, at the tolerances stated with them."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import adjust

FOLDER = Path(os.environ.get("ADJUST_REFERENCE_DATA", "absent")) / "gama"
NAMES = sorted(path.stem for path in FOLDER.glob("*.gkf")) or ["absent"]


def test_all_networks_are_present(reference):
    assert len(NAMES) == 49


@pytest.mark.parametrize("name", NAMES)
def test_agrees_with_gama(reference, backend, name):
    expected = json.loads((reference / "gama" / f"{name}.json").read_text())
    result = adjust.read(reference / "gama" / f"{name}.gkf").adjust(backend=backend)
    for key in ("defect", "dof", "variance"):
        assert result.summary[key] == expected["summary"][key], key
    squares = expected["summary"]["weighted_squares"]
    assert abs(result.summary["weighted_squares"] - squares) <= 1e-3 * squares + 1e-6

    points = result.dataset.drop_dims(set(result.dataset.dims) - {"point"}).to_dataframe()
    for point, values in expected["points"].items():
        for key, value in values.items():
            tolerance = 2e-3 * value + 1e-7 if key.startswith("sigma") else 1e-5
            assert np.abs(points.at[point, key] - value) <= tolerance, (point, key)
