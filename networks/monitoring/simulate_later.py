"""Writes later.csv: the simulated dam again, after two marks moved and the EDMs' errors changed."""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent
SOUTHWARDS = {"D3": 5e-3, "D4": 6e-3}

random = np.random.default_rng(3)
truth = pd.read_csv(FOLDER / "truth.csv", comment="#", index_col="id")
truth["n"] = truth["n"].sub(pd.Series(SOUTHWARDS), fill_value=0)
table = pd.read_csv(FOLDER / "observations.csv", comment="#")
length = np.linalg.norm(truth.loc[table["to"]].to_numpy() - truth.loc[table["from"]].to_numpy(), axis=1)
# The sigmas are those of later.toml.
routine = (table["instrument"] == "routine").to_numpy().astype(int)
additive, scale = random.normal(0, [[0.3e-3, 1e-3], [0.5e-6, 1.5e-6]])[:, routine]
air = random.normal(0, 0.7e-6) * (table["group"] == "tuesday")
table["value"] = (length * (1 + scale + air) + additive + random.normal(0, np.where(routine, 1e-3, 0.4e-3))).round(4)
(FOLDER / "later.csv").write_text("# Simulated data.\n" + table.to_csv(index=False))
