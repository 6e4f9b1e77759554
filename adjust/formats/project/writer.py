"""A network as a native project: a commented TOML file and its tables."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from adjust.exceptions import NO_ATMOSPHERE, InputError, counted, listing
from adjust.formats.files import checksum, read_bytes
from adjust.formats.project.writer_tables import TableUnits, observation_cells, point_cells, table_bytes
from adjust.keys import plain
from adjust.network.input.content import Content
from adjust.network.input.frames import with_described
from adjust.network.model.settings import Instrument, Units
from adjust.network.model.survey import Survey
from adjust.network.network import Network, parts_of
from adjust.tables import cell_text

# The top-level keys that carry over, with their comments. The others say how to read the input's own files.
MODEL_KEYS = {
    "title": "",
    "axes": "Where x and y point. Other columns speak of e (east), n (north) and h.",
    "variance": "apriori: sigmas as stated. aposteriori: scaled to fit the residuals.",
    "rescale_control": "true is Gama's rule: aposteriori scales the sigmas of weighted control too.",
    "centring": "shared: one error for a set-up's readings. independent: a larger sigma for each.",
    "confidence": "Of the χ² test and the outlier test.",
    "power": "Of the test that defines a detectable bias.",
    "atmosphere": "apply: correct distances for the weather. applied: that is done.",
    "curvature": "false is a flat earth.",
    "refraction": 'The coefficient k, or "estimate".',
    "crs": "Readings are reduced to this map grid.",
    "scale_factor": "From ground to grid, for horizontal lengths.",
    "heights": "orthometric or ellipsoidal.",
    "azimuths": "From true or grid north.",
    "geoid": "Its height above the ellipsoid, where a point gives none.",
    "reference_height": "Horizontal distances are at this height.",
}
_COMMENTS = MODEL_KEYS | {
    "points": "fix and datum hold letters from enh.",
    "correlations": "Between readings, by their id.",
    "control": "An earlier result, which holds the points that it has.",
    "where": "The readings that have this error in common.",
}
_COMMENTS |= {entry.name: re.sub(r": [-\d].*", ".", entry.metadata["about"]) for entry in fields(Instrument)}
_EXAMPLES = {"distance_sigma": "1 mm + 1.5 ppm", "level_sigma": "0.7 mm", "additive_sigma": "1 mm"}
_EXAMPLES |= {"scale_sigma": "1 ppm"}


def project_files(
    network: Network, name: str, prefix: str, heading: Sequence[str]
) -> tuple[dict[str, bytes], list[str]]:
    """The files by name, with the project `name` last, and what they could not hold. Tables begin with `prefix`."""
    content, model = parts_of(network)
    points, observations, survey = content.points[0], content.observations[0], model.survey
    settings, messages = survey.settings, list[str]()
    given = plain(settings.given)
    angles = observations.value[survey.kinds.angular[observations.kind]]
    unit = _table_units(settings.units, cell_text.angle_unit(angles, settings.units.angle))
    keys = {key: given[key] for key in MODEL_KEYS if key in given}
    files: dict[str, bytes] = {}

    def add(stem: str, extension: str, data: bytes) -> str:
        files[f"{prefix}{stem}{extension}"] = data
        return f"{prefix}{stem}{extension}"

    readings, correlations = observation_cells(observations, survey, unit, messages)
    points, paths = with_described(points, observations, content.descriptions), {}
    if len(points):
        # A table cannot have x without y.
        axes = settings.axes if np.all(np.any(~np.isnan(points.given[:, :2]), axis=0)) else None
        paths["points"] = add("points", ".csv", table_bytes(point_cells(points, content.descriptions, axes, unit)))
    paths["observations"] = add("observations", ".csv", table_bytes(readings))
    if len(correlations["first"]):
        paths["correlations"] = add("correlations", ".csv", table_bytes(correlations))
    if content.control is not None:
        paths["control"] = add("control", ".nc", _control(content, given.get("control")))
    instruments = given.get("instruments", {})
    for number, (instrument, entry) in enumerate(instruments.items(), 1):
        if instrument in settings.certificates:
            entry["certificate"] = add(f"certificate-{number}", ".nc", _copy(content, entry["certificate"]))
    if copies := [file for file in files if file.endswith(".nc")]:
        messages.append(f"The project has its own copy of each certificate and control result: {listing(copies)}.")
    if own := [kind.name for kind in survey.kinds.among(observations.kind) if kind in survey.kinds.own]:
        messages.append(
            f"A project cannot hold the function of a kind of your own ({listing(own)}), "
            "so only adjust.read(path, kinds=[...]) can read this one."
        )
    messages += _left_of_gama(content.gama, bool(len(angles)))

    lines = [_comment(line) for line in (*heading, *content.gama.get("description", "").split("\n")[1:]) if line]
    lines += _keys({key: keys.pop(key) for key in ("title",) if key in keys} | paths | keys)
    if settings.atmosphere is None and any(gap.code == NO_ATMOSPHERE for gap in model.gaps):
        lines.append(f'# atmosphere = "applied"  # {_COMMENTS["atmosphere"]}')
        messages.append(f"The distances have weather readings: set atmosphere in {name} before it is adjusted.")
    stated: dict[str, Any] = {"length": unit.length} if settings.units.length or not settings.crs else {}
    stated["sigma"] = {"length": unit.length_sigma}
    if len(angles) or settings.units.angle:
        stated = {"angle": unit.angle, **stated}
        stated["sigma"]["angle"] = unit.angle_sigma
    lines += ["", "[units]  # Of bare numbers in the tables.", *_keys(stated)]
    lines += _instruments(survey, instruments, unit)
    for shared, entry in given.get("shared", {}).items():
        lines += ["", f"[shared.{_key(shared)}]", *_keys(entry, {"where": _COMMENTS["where"]})]
    if lacking := np.count_nonzero(np.isnan(survey.sigma) & (survey.observations.reason.codes < 0)):
        messages.append(
            f"There is no sigma yet for {counted(lacking, 'reading')}: complete the instrument in {name}, "
            "or give the rows sigmas, before it is adjusted."
        )
    files[name] = "\n".join([*lines, ""]).encode(errors="replace")
    return files, messages


def _table_units(stated: Units, angle: str) -> TableUnits:
    usual = Units(angle=angle).angle_sigma or "mrad"
    small = stated.sigma.angle if stated.angle in (angle, None) else None
    return TableUnits(stated.length or "m", angle, stated.sigma.length or "mm", small or usual)


def _instruments(survey: Survey, stated: Mapping[str, Any], unit: TableUnits) -> Iterator[str]:
    """Each instrument's keys, and as comments those that its readings still need."""
    lacking = np.isnan(survey.sigma) & (survey.observations.reason.codes < 0)
    for number, name in enumerate(survey.instruments):
        kinds = [survey.kinds[kind] for kind in np.unique(survey.kind[lacking & (survey.instrument == number)])]
        needed = dict.fromkeys(kind.sigma_keys[-1][0] for kind in kinds if kind.sigma_keys)
        if name not in stated and not needed:
            continue
        yield from ("", f"[instruments.{_key(name)}]", *_keys(stated.get(name, {})))
        if needed:
            yield "# Fill these in from the data sheet, and remove the #. The values are only examples."
            shared = ("additive_sigma", "scale_sigma") if "distance_sigma" in needed else ()
            angle = "0.3 mgon" if unit.angle == "gon" else "1 arcsec"
            examples = {key: _EXAMPLES.get(key, angle) for key in (*needed, *shared) if key not in stated.get(name, {})}
            yield from (f"# {line}" for line in _keys(examples))


def _left_of_gama(form: Mapping[str, Any], has_angles: bool) -> Iterator[str]:
    if form.get("angles") == "right-handed" and has_angles:
        yield "A project's angles are clockwise, so each counter-clockwise one becomes a full turn less its value."
    if form.get("epoch"):
        yield f"A project has no epoch, so {form['epoch']} is left out. It has no effect on the result."


def _copy(content: Content, name: str) -> bytes:
    """An input as it was read. Its checksum finds it, whichever folder its name started from."""
    for path in sorted(content.paths, key=lambda path: path.name != Path(name).name):
        if path.is_file() and checksum(data := read_bytes(path)) == content.checksums.get(name):
            return data
    raise InputError(f"cannot copy {name} into the project: it has changed or gone since it was read")


def _control(content: Content, name: str | None) -> bytes:
    from adjust.formats.stored.netcdf import write_netcdf

    if name:
        return _copy(content, name)
    assert content.control is not None
    with TemporaryDirectory() as folder:
        write_netcdf(content.control, Path(folder, "control.nc"), full=False)
        return Path(folder, "control.nc").read_bytes()


def _keys(table: Mapping[str, Any], comments: Mapping[str, str] = _COMMENTS) -> Iterator[str]:
    for key, value in table.items():
        line = f"{_key(key)} = {_value(value)}"
        yield f"{line:<34}  # {comments[key]}" if comments.get(key) else line


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_keys(value, {})) + " }"
    # Texts, numbers, truth values and lists of them are spelt alike in JSON and TOML, but for this one character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str) -> str:
    return ("# " + "".join(letter if letter.isprintable() else " " for letter in text)).rstrip()
