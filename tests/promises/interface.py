"""Lists what a user's program can rely on, one fact to a line. `python -m tests.promises.interface` prints the list."""

import contextlib
import dataclasses
import inspect
import io
import json
import shutil
import tempfile
from pathlib import Path

import xarray as xr

import adjust
from adjust.calibration.job import JobSettings
from adjust.cli import commands, main
from adjust.export import EXTENSIONS
from adjust.metrology.options import BudgetKeys, FitKeys, SeriesKeys
from adjust.network.model.settings import EDIT_KEYS, Settings
from adjust.network.results.result import Between
from tests.promises.inputs import NETWORKS, inputs

# Users get the others from functions, and never make them.
MADE_BY_USERS = ("ErrorModel", "Figures", "Kind", "Network")
# Their keys are the user's own names.
BY_NAME = ("points", "parameters", "outputs", "inputs", "coefficients", "sources", "unmatched_points", "checksums")
BY_NAME += ("shared_errors",)
OPAQUE = ("settings", "budget", "sensitivities", "dofs", "points_left_out")
RUNS = (
    "run monitoring/network.toml -o run.nc",
    "run monitoring/later.toml -o later.nc --variance-components",
    "run traverse/network.toml -o run-traverse.nc",
    "run four-pillars/network.toml",
    "run monitoring/network.toml --snoop",
    "run not-held.csv --points rough.csv -o not-held.nc",
    "show run.nc",
    "compare run.nc later.nc -o compare.nc",
    "plan plan/network.toml --target 4mm --candidates plan/candidates.csv -o plan.nc",
    "simulate monitoring/network.toml --draws 20 -o simulate.nc",
    "calibrate calibration -o calibration/certificates --no-pages --workers 1",
    "convert four-pillars/network.toml pillars.gkf",
    "evaluate voltmeter/readings.csv --limit 0.3",
    "evaluate gauge-block/budget.toml --draws 1000",
    "fit quartz/readings.csv --degree 1 --period 90 --predict 1 --inverse 5",
    "fit quartz/readings.csv",
    "fit spectra/readings.csv --y amount --pls",
)


def _parameters(name, function):
    parameters = [entry for entry in inspect.signature(function).parameters.values() if entry.name != "self"]
    for place, entry in enumerate(parameters):
        form = {entry.VAR_KEYWORD: "**", entry.KEYWORD_ONLY: "keyword "}.get(entry.kind, f"{place}: ")
        yield f"python {name}({form}{entry.name}{'' if entry.default is entry.empty else f'={entry.default!r}'})"


def python_names():
    result = adjust.read(NETWORKS / "four-pillars/network.toml").adjust()
    instances = [adjust.solve([[1]], [1]), adjust.InputError("cause"), adjust.SolveError("cause"), result]
    attributes = {type(instance): list(vars(instance)) for instance in instances}
    public = {"Between": Between}
    for module in (adjust, adjust.metrology, adjust.synthetic):
        public |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    for name, thing in public.items():
        yield f"python {name}"
        if inspect.isfunction(thing) or name.endswith(MADE_BY_USERS):
            yield from _parameters(name, thing)
        if inspect.isclass(thing):
            members = {*dir(thing), *attributes.get(thing, ()), *getattr(thing, "__dataclass_fields__", ())}
            for member in (member for member in members - set(dir(Exception)) if not member.startswith("_")):
                yield f"python {name}.{member}"
                if inspect.isfunction(method := getattr(thing, member, None)):
                    yield from _parameters(f"{name}.{member}", method)


def flags():
    for name, command in commands.commands.items():
        for entry in command.params:
            for word in (*entry.opts, *entry.secondary_opts):
                yield f"flag {name} {word}"
            yield from (f"flag {name} {entry.opts[-1]} {word}" for word in getattr(entry.type, "choices", ()))
    yield from (f"output {content} {suffix}" for content, suffixes in EXTENSIONS.items() for suffix in suffixes)


def keys(section, path):
    for entry in (entry for entry in dataclasses.fields(section) if entry.metadata):
        yield f"{path}{entry.name}"
        for kind, joint in (("section", "."), ("sections", ".*.")):
            if kind in entry.metadata:
                yield from keys(entry.metadata[kind], f"{path}{entry.name}{joint}")


def json_keys(value, path):
    last = path.replace(" ", ".").rpartition(".")[2]
    if isinstance(value, list):
        for entry in value:
            yield from json_keys(entry, f"{path}[]")
    elif isinstance(value, dict) and last not in OPAQUE:
        for key, entry in value.items():
            inner = f"{path}{'.' * (not path.endswith(' '))}{'*' if last in BY_NAME else key}"
            yield inner
            yield from json_keys(entry, inner)


def outputs():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(shutil.copytree(NETWORKS, Path(folder) / "copy")):
        # A blunder, so that there is one to list.
        readings = Path("monitoring/observations.csv")
        readings.write_text(readings.read_text().replace("689.1868", "689.2168"))
        Path("not-held.csv").write_text("from,to,dh,sigma\nA,B,1.000,1\nA,B,1.001,1\n")
        Path("rough.csv").write_text("id,h\nA,0\nB,1\n")
        for line in RUNS:
            printed = io.TextIOWrapper(io.BytesIO(), encoding="utf-8")
            with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()) as told:
                assert main([*line.split(), "--json"]) == 0, told.getvalue()
            printed.seek(0)
            yield from json_keys(json.load(printed), f"json {line.split()[0].replace('show', 'run')} ")
        for path in [*Path().glob("*.nc"), *Path("calibration/certificates").glob("*.nc")]:
            with xr.open_dataset(path) as dataset:
                content = dataset.attrs.get("content", "summary").removeprefix("adjust ")
                for name, variable in dataset.variables.items():
                    yield f"netcdf {content} {name}"
                    if "units" in variable.attrs:
                        yield f"netcdf {content} {name} in {variable.attrs['units']}"


def interface():
    found = {*python_names(), *flags(), *outputs(), *inputs(), *keys(Settings, "key project ")}
    found.update(f"key project {key}" for key in EDIT_KEYS)
    for name, section in (("job", JobSettings), ("budget", BudgetKeys), ("series", SeriesKeys), ("fit", FitKeys)):
        found.update(keys(section, f"key {name} "))
    return found


if __name__ == "__main__":
    print("\n".join(sorted(interface())))
