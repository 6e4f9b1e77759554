"""A simulated survey as a native project with its truth, or as gama-local XML."""

from pathlib import Path

import pandas as pd

from adjust.formats.conversion import GAMA_EXTENSIONS
from adjust.formats.files import PROJECT_FILE, check_destination, check_folder, replacing, write_files
from adjust.formats.gama.writer import gama_bytes
from adjust.formats.project.writer import project_files
from adjust.network.network import Network


def write_simulation(path: Path, network: Network, truth: pd.DataFrame, errors: dict[str, float]) -> None:
    if path.suffix.lower() in GAMA_EXTENSIONS:
        check_destination(path, [])
        with replacing(path) as temporary:
            # Gama's default is to print the whole covariance matrix, which a large network cannot afford.
            temporary.write_bytes(gama_bytes(network, {"band": 0})[0])
        return
    check_folder(path)
    heading = ["Simulated data. The true coordinates are in truth.csv."]
    heading += [f"The true {name} is {value:.6g}." for name, value in errors.items()]
    files, _ = project_files(network, PROJECT_FILE, "", heading)
    write_files(path, {"truth.csv": truth.to_csv(lineterminator="\n").encode(), **files})
