"""The first-velocity correction, and the weather sensors as shared errors."""

import numpy as np
import pandas as pd
import pytest

import adjust
from tests.textbook import point_table

POINTS = point_table({"A": [0, 0], "B": [1000, 0]}, fix={"A": "en", "B": "n"})
EDM = {"distance_sigma": "1 mm", "wavelength": "658 nm", "reference_index": 1.000286338}


def measure(temperature, pressure, humidity, instrument=EDM, atmosphere="apply", count=1):
    weather = {"temperature": temperature, "pressure": pressure, "humidity": humidity}
    table = pd.DataFrame({"from": ["A"] * count, "to": "B", "distance": 1000.0, **weather})
    return adjust.Network(table, POINTS, instruments={"EDM": instrument}, atmosphere=atmosphere).adjust()


def ppm(result):
    return 1e3 * (result.between("A", "B").distance - 1000)


def test_closed_formula(reference):
    rows = pd.read_csv(reference / "calibration" / "refractivity.csv")
    assert len(rows) == 20
    for row in rows.itertuples():
        by_wavelength = {"wavelength": f"{row.wavelength_um} um", "reference_index": row.n_ref}
        for keys in (by_wavelength, {"atmosphere_c": row.C, "atmosphere_d": row.D}):
            result = measure(row.t_C, row.p_hPa, row.rh_pct, {"distance_sigma": "1 mm", **keys})
            assert row.C - ppm(result) == pytest.approx(row.N_group_closed, abs=1e-3)


def test_zero_degrees_and_dry_air_are_readings_like_any_other():
    # This is the standard air of the IAG's formula.
    standard = 287.6155 + 4.88660 / 0.658**2 + 0.06800 / 0.658**4
    assert ppm(measure(0, 1013.25, 0)) == pytest.approx(286.338 - standard, abs=1e-5)


def test_applied_means_no_second_correction():
    assert ppm(measure(30, 900, 50, atmosphere="applied")) == pytest.approx(0, abs=1e-8)


def test_sensor_errors_do_not_average_away():
    result = measure(20, 1000, 0, EDM | {"thermometer_sigma": "0.5 K", "barometer_sigma": "2 hPa"}, count=50)
    budget = {name: axes["e"] for name, axes in result.budget("B").items()}
    d, kelvin = 80.675189, 293.15
    expected = {
        "EDM.distance": 1e-3 / np.sqrt(50),
        "EDM.thermometer": 1e-3 * 0.5 * d * 1000 / kelvin**2,
        "EDM.barometer": 1e-3 * 2 * d / kelvin,
    }
    assert budget == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((20, 1000, 50, EDM, None), "atmosphere"),
        ((20, 1000, np.nan), "needs temperature, pressure and humidity"),
        ((20, 29.9, 50), "expected a pressure from 300"),
        ((20, 1000, 50, {"distance_sigma": "1 mm"}), "needs wavelength"),
    ],
)
def test_nothing_is_assumed(arguments, message):
    with pytest.raises(adjust.InputError, match=message):
        measure(*arguments)
