"""The first-velocity correction of an EDM, by the closed formula of IAG Resolution 3 (1999)."""

import numpy as np

from adjust.arrays import Floats
from adjust.network.model.settings import Instrument

ZERO_CELSIUS = 273.15
STANDARD_PRESSURE = 1013.25
# Where no weather was recorded, the sensors' effect is taken in this air: °C, hPa, % and a D for red light.
USUAL_WEATHER = (15.0, STANDARD_PRESSURE, 60.0)
USUAL_D = 80.0


def constants(instrument: Instrument) -> tuple[float | None, float | None]:
    """The maker's C and D, as given or from the reference index and the carrier's wavelength."""
    c, d = instrument.atmosphere_c, instrument.atmosphere_d
    if c is None and instrument.reference_index is not None:
        c = (instrument.reference_index - 1) * 1e6
    if d is None and instrument.wavelength is not None:
        micrometres = instrument.wavelength * 1e6
        standard_air = 287.6155 + 4.88660 / micrometres**2 + 0.06800 / micrometres**4
        d = standard_air * ZERO_CELSIUS / STANDARD_PRESSURE
    return c, d


def refractivity(d: float, temperature: Floats, pressure: Floats, humidity: Floats) -> Floats:
    """Group refractivity in ppm, from °C, hPa and %. The correction is C less this."""
    # Buck (1981), over water.
    saturation = (1.0007 + 3.46e-6 * pressure) * 6.1121 * np.exp(17.502 * temperature / (240.94 + temperature))
    ppm: Floats = (d * pressure - 11.27 * saturation * humidity / 100) / (ZERO_CELSIUS + temperature)
    return ppm


def sensitivity(d: float, weather: Floats, sensor: int) -> Floats:
    """A corrected distance's relative error when one of the three sensors reads one unit too high."""
    step = 0.01 * np.eye(3)[:, [sensor]]
    return (refractivity(d, *(weather - step)) - refractivity(d, *(weather + step))) / 0.02 * 1e-6
