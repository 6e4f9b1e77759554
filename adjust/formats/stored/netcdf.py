"""A result as netCDF-4. The root group is its Dataset; the group `system` lets it be reopened in full."""

import json
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from adjust.arrays import Floats, Sparse
from adjust.core.covariance import Datum
from adjust.exceptions import InputError
from adjust.formats.stored.datasets import FORMAT, created, opened
from adjust.network.results.result import Result
from adjust.network.results.result_data import FULL_COVARIANCE, ResultData
from adjust.network.results.stored_covariance import Precision
from adjust.network.results.variables import COVARIANCE, FINDINGS, LATER_COLUMNS, TABLES
from adjust.outcome import Outcome, OutcomeData, Record, Tabulated, Variables, attributes, data_of
from adjust.progress import phase
from adjust.tables.labels import labels

_MATRICES = ("design", "errors", "functions", "root", "loadings", "estimated")
_OPTIONAL = ("positions", "anchors")


def write_netcdf(outcome: Outcome, path: Path, *, full: bool) -> None:
    data = data_of(outcome)
    if isinstance(data, ResultData):
        _write_result(data, path, full)
        return
    with created(path) as root:
        _put_tables(root, data)
        _put_record(root.createGroup("system"), data.record.to_plain())


def _write_result(result: ResultData, path: Path, full: bool) -> None:
    matrix, size = result.small_covariance, 8 * len(result.unknown_rows) ** 2
    if full and size > 0.95 * (free := shutil.disk_usage(path.parent).free):
        raise InputError(
            f"the full covariance takes {size / 1e9:,.1f} GB, and the disk has "
            f"{free / 1e9:,.1f} GB free. Without it, a reopened result still gives any block"
        )
    with created(path) as root:
        _put_tables(root, result)
        _put_system(root.createGroup("system"), result)
        if matrix is None and not full:
            return
        names = result.unknown_names()
        for dimension in ("row", "column"):
            root.createDimension(dimension, len(names))
            put_column(root, dimension, dimension, names)
        variable = root.createVariable("covariance", "f8", ("row", "column"))
        variable.setncatts(attributes(*COVARIANCE))
        if matrix is not None:
            variable[:] = matrix
            return
        strips, done = result.precision.covariance.strips(result.unknown_functions()), 0
        while done < len(names):
            with phase(f"covariance, {100 * done // len(names)} %"):
                strip = next(strips)[1]
                variable[done : done + len(strip)] = strip
            done += len(strip)


def _put_tables(root: Any, data: OutcomeData) -> None:
    root.set_fill_off()
    root.setncatts({"content": f"adjust {data.content}", "format": FORMAT, **data.attributes()})
    root.setncatts(
        {key: json.dumps(getattr(data.record, key), ensure_ascii=False) for key in ("settings", "checksums")}
    )
    for dimension, table in data.tables.items():
        root.createDimension(dimension, len(table))
        for name in table:
            variable = put_column(root, name, dimension, table[name].array)
            variable.setncatts(attributes(*data.variables[dimension][name]))


def put_column(group: Any, name: str, dimension: str, column: Any) -> Any:
    """Text goes as fixed-width UTF-8, which xarray decodes and which is far quicker than variable-length strings."""
    if isinstance(column, pd.Categorical):
        words, codes = [*column.categories.tolist(), ""], column.codes
    elif (values := np.asarray(column)).dtype == object:
        words, codes = [*values.tolist(), ""], np.arange(len(values))
    else:
        variable = group.createVariable(name, "i1" if values.dtype == bool else values.dtype, (dimension,))
        if values.dtype == bool:
            variable.setncattr("dtype", "bool")
        variable[:] = values.view(np.int8) if values.dtype == bool else values
        return variable
    encoded = np.array([word.encode(errors="replace") for word in words], dtype=bytes)
    width = f"string{encoded.itemsize}"
    if width not in group.dimensions:
        group.createDimension(width, encoded.itemsize)
    variable = group.createVariable(name, "S1", (dimension, width))
    variable[:] = encoded[codes].view("S1").reshape(-1, encoded.itemsize)
    variable.setncattr("_Encoding", "utf-8")
    return variable


def _put_array(group: Any, name: str, values: Any) -> None:
    dimensions = [group.createDimension(f"{name}_{axis}", size).name for axis, size in enumerate(values.shape)]
    variable = group.createVariable(name, values.dtype, dimensions)
    if values.size:
        variable[:] = values


def _put_system(group: Any, result: ResultData) -> None:
    precision = result.precision
    about: dict[str, Any] = {key: getattr(precision, key) for key in ("names", "scale", "unknowns", "identities")}
    about |= {"shapes": {}, "defect": precision.datum.defect.shape[1], "estimates": precision.estimates}
    for name in _MATRICES:
        if (matrix := getattr(precision, name)) is not None:
            about["shapes"][name] = [int(size) for size in matrix.shape]
            for part in ("data", "indices", "indptr"):
                _put_array(group, f"{name}_{part}", getattr(matrix, part))
    _put_array(group, "labels", precision.labels)
    _put_array(group, "defect", precision.datum.defect.ravel())
    _put_array(group, "conditions", precision.datum.conditions.ravel())
    for name in _OPTIONAL:
        if (values := getattr(precision, name)) is not None:
            _put_array(group, name, values)
    _put_record(group, {"record": result.record.to_plain() | {"budget": result.budgets()}, "precision": about})


def _put_record(group: Any, stored: dict[str, Any]) -> None:
    _put_array(group, "record", np.frombuffer(json.dumps(stored).encode(), dtype=np.uint8))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    if not path.is_file():
        raise InputError(f"cannot read {path}: {'it is a folder' if path.is_dir() else 'there is no such file'}")
    if path.suffix.lower() == ".toml":
        raise InputError("this is a project and not a result; `adjust run -o result.nc` makes one of it", path.name)
    try:
        with opened(path, path.name) as root:
            root.set_auto_maskandscale(False)
            root.set_auto_chartostring(False)
            if not str(getattr(root, "content", "")).startswith("adjust "):
                raise InputError("this netCDF file is not a result or a certificate of adjust", path.name)
            if "certificate" not in root.ncattrs() and (version := root.getncattr("format")) > FORMAT:
                newer = f"this result has format {version}, from a newer adjust; this one reads {FORMAT}"
                raise InputError(newer, path.name)
            yield root
    except (OSError, RuntimeError, ValueError, LookupError, AttributeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"this is not a result written by `adjust run -o result.nc`, or it is damaged ({cause})", path.name
        ) from None


def content_of(path: Path) -> str:
    with _opened(path) as root:
        return str(root.content).removeprefix("adjust ")


def read_result(path: Path) -> Result:
    with _opened(path) as root:
        if (content := str(root.content).removeprefix("adjust ")) != "result":
            raise InputError(f"this is a {content} and not a network's result; `adjust show` reports it", path.name)
        tables = {
            dimension: _get_table(root, dimension, names)
            for dimension, names in TABLES.items()
            if dimension in root.dimensions or dimension not in FINDINGS
        }
        small = "covariance" in root.variables and len(root.dimensions["row"]) <= FULL_COVARIANCE
        matrix = root["covariance"][:] if small else None
        record, precision = _get_system(root["system"])
    return Result(
        ResultData("result", tables, record, (path.resolve(),), TABLES, precision=precision, stored_matrix=matrix)
    )


def read_tables(path: Path, content: str, variables: Variables) -> Tabulated:
    """A plan, a comparison or a coverage run."""
    with _opened(path) as root:
        tables = {
            dimension: _get_table(root, dimension, [name for name in names if name in root.variables])
            for dimension, names in variables.items()
        }
        record = Record.from_plain(json.loads(root["system"]["record"][:].tobytes()))
    return Tabulated(OutcomeData(content, tables, record, (path.resolve(),), variables))


def _get_table(root: Any, dimension: str, names: Iterable[str]) -> pd.DataFrame:
    columns = {}
    for name in names:
        optional = name.endswith("_correction") or dimension in FINDINGS or name in LATER_COLUMNS
        if optional and name not in root.variables:
            continue
        values = root[name][:]
        if values.ndim == 2:
            codes, words = pd.factorize(np.ascontiguousarray(values).view(f"S{values.shape[1]}").ravel().astype(object))
            values = labels(codes, (word.decode() for word in words))
            values = np.asarray(values, dtype=object) if name == dimension else values
        elif "dtype" in root[name].ncattrs():
            values = values.astype(bool)
        columns[name] = pd.Series(values, dtype=values.dtype)
    return pd.DataFrame(columns)


def _get_system(group: Any) -> tuple[Record, Precision]:
    stored = json.loads(group["record"][:].tobytes())
    about = stored["precision"]

    def matrix(name: str) -> Sparse:
        if name not in about["shapes"]:
            return None
        found = sparse.csr_array(
            tuple(group[f"{name}_{part}"][:] for part in ("data", "indices", "indptr")),
            shape=about["shapes"][name],
        )
        # SciPy's compiled products trust the indices.
        found.check_format()
        return found

    def columns(name: str) -> Floats:
        values: Floats = group[name][:].reshape(about["shapes"]["design"][1], about["defect"])
        return values

    return Record.from_plain(stored["record"]), Precision(
        **{name: matrix(name) for name in _MATRICES},
        **{name: group[name][:] if name in group.variables else None for name in _OPTIONAL},
        datum=Datum(columns("defect"), columns("conditions")),
        labels=group["labels"][:],
        names=tuple(about["names"]),
        scale=about["scale"],
        unknowns=about["unknowns"],
        estimates=about.get("estimates"),
        identities=about["identities"],
    )
