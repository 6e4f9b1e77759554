"""Simulates the absorbance of 40 mixtures of three substances, whose bands overlap, at 24 wavelengths."""

from pathlib import Path

import numpy as np
import pandas as pd

random = np.random.default_rng(8)
wavelengths = np.arange(500, 740, 10)
amounts = random.uniform(1, 10, (40, 3))
bands = 0.1 * np.exp(-(((wavelengths - np.array([[580], [620], [650]])) / 45) ** 2))
absorbance = amounts @ bands + random.normal(0, 0.002, (40, len(wavelengths)))
table = pd.DataFrame(absorbance, columns=[f"A{wavelength}" for wavelength in wavelengths])
table.insert(0, "amount [mg/L]", amounts[:, 1])
with Path(__file__).with_name("readings.csv").open("w", newline="") as file:
    file.write("# Simulated data, written by simulate.py.\n")
    table.to_csv(file, index=False, float_format="%.4f", lineterminator="\n")
