"""Lists what a user's input files can rely on. A fact is listed only if a small simulated sample shows it at work."""

import contextlib
import math
import tempfile
from pathlib import Path

import pandas as pd

import adjust
from adjust.network.model.columns import CORRELATIONS, OBSERVATIONS, POINTS
from adjust.network.model.kinds import BUILT_IN
from adjust.tables.reader import TABLE_EXTENSIONS
from tests.formats import simulated_job, test_jobxml, test_landxml, test_m5

NETWORKS = Path(__file__).parents[2] / "networks"
LEVELS = pd.DataFrame({"id": ["a", "b"], "from": "A", "to": "B", "level": [1.0, 1.002], "sigma": 1})
GAMA = """<?xml version="1.0"?><gama-local><network><points-observations>
<point id="A" z="0" fix="z"/><point id="B" adj="z"/><height-differences>
<dh from="A" to="B" val="1.000" stdev="1"/><dh from="A" to="B" val="1.002" stdev="1"/>
</height-differences></points-observations></network></gama-local>"""
STARNET = ".UNITS Meters\nE A 0 !\nL A-B 1.000 100 0.001\nL A-B 1.002 100 0.001\n"
STARNET_PROJECT = "[Adjustment]\nadjustment_type Lev\nlinear_units Meters\nangle_output_units DMS\n"
STARNET_PROJECT += 'local_or_grid_adjustment 0\n[DataFileList]\n3 "levels.dat"\n'
# From A at the origin to B at east 30, north 40 and height 50, with C due west as the backsight. Metres and degrees.
AZIMUTH = math.degrees(math.atan2(30, 40))
READINGS = {
    "distance": 50,
    "slope": math.hypot(50, 50),
    "direction": 10,
    "angle": AZIMUTH + 90,
    "azimuth": AZIMUTH,
    "zenith": 45,
    "elevation": 45,
    "level": 50,
}
# Headers whose meaning depends on their neighbours.
HEADER_ROWS = (
    "station,point,hz,v,sd",
    "from,to,hz,v,sd,hd,vd",
    "from,to,hz,v,sd,type,easting,northing,elevation",
    "from,to,dh,dist",
    "from,to,dz",
    "from,to,de,dn,dh",
    "from,to,dx,dy,dz",
    "from,to,type,value,sd",
    "at,bs,fs,ha",
)


def extensions():
    yield from xml_extensions()
    yield from m5_extension()
    Path("levels.gkf").write_text(GAMA)
    Path("levels.xml").write_text(GAMA)
    Path("levels.dat").write_text(STARNET)
    starnet = {"levels.gps": STARNET, "levels.snproj": STARNET_PROJECT, "levels.prj": STARNET_PROJECT}
    for name, text in starnet.items():
        Path(name).write_text(text)
    tables = [Path(f"levels{suffix}") for suffix in TABLE_EXTENSIONS]
    for path in tables:
        if path.suffix.startswith(".xls"):
            with path.open("wb") as file:
                LEVELS.to_excel(file, index=False, engine="openpyxl")
        else:
            LEVELS.to_csv(path, index=False, sep={".csv": ",", ".txt": " ", ".prn": " "}.get(path.suffix, "\t"))
    examples = [NETWORKS / name for name in ("four-pillars/network.toml", "gsi/network.gsi")]
    for path in (*tables, *map(Path, ("levels.gkf", "levels.xml", "levels.dat", *starnet)), *examples):
        sigmas = {"default": {"distance_sigma": "2 mm", "direction_sigma": "1 mgon"}}
        settings = {"instruments": sigmas} if path.suffix == ".gsi" else {}
        with contextlib.suppress(adjust.InputError):
            if adjust.read(path, **settings).adjust().summary["dof"]:
                yield f"input {path.suffix}"


def journals():
    rw5 = "MO,AD0,UN1\nOC,OPA,N 0,E 0,EL0\nLS,HI0,HR0\n" + "SS,OPA,FPB,AR10,ZE90,SD50\n" * 2
    sdr = f"00NM{'SDR20 V03-05':36}111111\n02TP0001{'0.00000000' * 4}\n03NM0.00000000\n"
    sdr += "09F10001000250.000000090.000000010.0000000\n" * 2
    sigmas = {"default": {"distance_sigma": "2 mm", "direction_sigma": "1 mgon"}}
    for suffix, text in ((".rw5", rw5), (".raw", rw5), (".sdr", sdr)):
        Path(f"shots{suffix}").write_text(text)
        with contextlib.suppress(adjust.InputError):
            if adjust.read(f"shots{suffix}", instruments=sigmas).adjust().summary["dof"]:
                yield f"input {suffix}"


def xml_extensions():
    for name, text in (("job.jxl", test_jobxml.simulated()), ("job.landxml", test_landxml.simulated())):
        Path(name).write_text(text)
        with contextlib.suppress(adjust.InputError):
            if test_jobxml.run(name).summary["dof"]:
                yield f"input {Path(name).suffix}"


def m5_extension():
    with contextlib.suppress(adjust.InputError):
        simulated_job.assert_same_result(test_m5.write(Path(), test_m5.simulated()))
        yield "input .m5"


def file_keys():
    Path("marks.csv").write_text("id,h,sigma_h\nA,0,1\n")
    Path("pairs.csv").write_text("first,second,correlation\na,b,0.5\n")
    adjust.read("levels.csv", points="marks.csv").adjust().write("earlier.nc")
    for key, name in (("points", "marks.csv"), ("correlations", "pairs.csv"), ("control", "earlier.nc")):
        Path("project.toml").write_text(f'observations = "levels.csv"\n{key} = "{name}"\n')
        with contextlib.suppress(adjust.InputError):
            adjust.read("project.toml")
            yield from ("key project observations", f"key project {key}")


def kinds():
    """Each word of the column `kind`, with the kind that the adjusted reading has."""
    rows = [{"kind": word, "to": "B", "de": 30, "dn": 40, "dh": 50} for word in ("vector", "gnss", "gps")]
    rows += [{"kind": "coordinate", "e": 0}, {"kind": "dh", "to": "B", "value": 50}]
    for name, column in ((kind.name, kind.column) for kind in BUILT_IN if not kind.component):
        reading = {"to": "B", "back": "C" if name == "angle" else None, "value": READINGS[name]}
        words = (name, *OBSERVATIONS.aliases.get(column, "").split())
        rows += [{"kind": word, **reading} for word in words if word.isascii()]
    pd.DataFrame(rows).assign(**{"from": "A", "sigma": 1}).to_csv("kinds.csv", index=False)
    Path("corners.csv").write_text("id,e,n,h,fix\nA,0,0,0,nh\nB,30,40,50,\nC,-50,0,0,enh\n")
    result = adjust.read("kinds.csv", points="corners.csv", units={"angle": "deg"}, curvature=False).adjust()
    for line, kind, residual in zip(
        *(result.dataset[name].values for name in ("line", "kind", "residual")), strict=True
    ):
        if abs(residual) < 1e-6:
            yield f"kind {rows[line - 2]['kind']} means {kind}"


def headers():
    for layout in (OBSERVATIONS, POINTS, CORRELATIONS):
        for column in layout.columns:
            aliases, of = layout.aliases.get(column, "").split(), column.removeprefix("sigma_")
            # A sigma's headers pair each word for sigma with each name of its column. One name stands for them all.
            aliases = [alias for alias in aliases if of == column or alias.startswith(of) or alias.endswith(of)]
            for written in (column, *aliases, *layout.fallbacks.get(column, "").split()):
                meaning = layout.recognise([written], {})[0].name
                yield f"column {layout.subject} {written}" + ("" if meaning == written else f" means {meaning}")
    for row in HEADER_ROWS:
        settled = OBSERVATIONS.settle(OBSERVATIONS.recognise(row.split(","), {}))
        yield f"columns observations {row} mean {','.join(header.name or '-' for header in settled)}"


def inputs():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return {*extensions(), *journals(), *file_keys(), *kinds(), *headers()}
