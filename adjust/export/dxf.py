"""Points, labels, lines, ellipses and displacements as a DXF drawing in layers. X is east and Y is north.

ezdxf writes the document. The entities that there are many of are formatted here from arrays, and set into it.
"""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from ezdxf.filemanagement import new

from adjust import units
from adjust.arrays import Floats, Names
from adjust.network.model.projection import Projection
from adjust.network.results.geometry import Geometry
from adjust.outcome import Record

# With their colours, by AutoCAD's index.
_LAYERS = {"POINTS": 7, "CONTROL": 5, "LABELS": 7, "ELLIPSES": 6, "NOTES": 7}
_NETWORK_LAYERS = {"LINES": 8, "SUSPECT_LINES": 1, "UNUSED_LINES": 9}
_COMPARISON_LAYERS = {"DISPLACEMENTS": 3, "MOVED": 1}
_DESCRIPTION_COLOUR = 4
_INSUNITS = {"m": 6, "ft": 2, "us-ft": 21}
_STYLE = "SURVEY"

# By entity, its subclass, group codes and values.
_GROUPS = {
    "POINT": "AcDbPoint 10 %.7f 20 %.7f 30 %.7f",
    "LINE": "AcDbLine 10 %.7f 20 %.7f 30 0.0 11 %.7f 21 %.7f 31 0.0",
    "ELLIPSE": f"AcDbEllipse 10 %.7f 20 %.7f 30 0.0 11 %.9f 21 %.9f 31 0.0 40 %.9f 41 0.0 42 {2 * np.pi}",
    "TEXT": f"AcDbText 10 %.7f 20 %.7f 30 0.0 40 %.6g 1 %s 7 {_STYLE} 100 AcDbText",
}
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
# CAD reads %%c, %<…>%, ^J and \U+0041 as codes. Only MTEXT can escape them all, and hold long text.
_NOT_PLAIN = re.compile(r"%[%<]|[\\^]|^.{250}")
_ESCAPES = str.maketrans({"\\": "\\\\{}", "{": "\\{", "}": "\\}", "^": "^ ", "%": "%{}"})


def write_dxf(geometry: Geometry, points: pd.DataFrame, record: Record, unit: str, path: Path) -> str:
    """`points` has each point's `id`. Returns what the coordinates are, in words."""
    size, compared = units.size_of(unit, "length"), geometry.displacements is not None
    # The US survey foot came into the format late.
    document = new("R2018" if unit == "us-ft" else "R2010", units=_INSUNITS[unit])
    for name, colour in (_LAYERS | (_COMPARISON_LAYERS if compared else _NETWORK_LAYERS)).items():
        document.layers.add(name, color=colour)
    document.styles.add(_STYLE, font="arial.ttf")
    space = document.modelspace()

    plan = geometry.positions[geometry.placed, :2] / size
    height = float(f"{min(geometry.spacing / 7, max(np.ptp(plan, axis=0).max() * size / 80, 0.01)) / size:.2g}")
    ids = points["id"][geometry.placed].to_numpy(object)
    corners, attributes = plan + 0.6 * height, {"style": _STYLE, "char_height": height}
    labels = [_texts(space, "LABELS", ids, corners, attributes)]

    crs = record.settings.get("crs")
    system = f"X east and Y north in {unit}"
    notes = [
        record.title,
        f"{system}, {Projection(str(crs)).name if crs else 'local'}",
        f"{'Displacements and ' * compared}{geometry.meaning} at {geometry.exaggeration:,} times their size",
    ]
    notes = [_CONTROL.sub("\ufffd", note[:1].upper() + note[1:] if k else note) for k, note in enumerate(notes) if note]
    drawn = [plan, corners + height * np.column_stack([list(map(len, ids)), np.ones(len(ids))])]
    if "description" in points:
        document.layers.add("DESCRIPTIONS", color=_DESCRIPTION_COLOUR)
        texts = points["description"][geometry.placed].to_numpy(object)
        below, texts = (corners - np.array([0, 2.2 * height]))[pd.notna(texts)], texts[pd.notna(texts)]
        labels.append(_texts(space, "DESCRIPTIONS", texts, below, attributes))
        drawn.append(below + height * np.column_stack([list(map(len, texts)), np.zeros(len(texts))]))
    drawn.append(geometry.centres[geometry.with_displacement] / size)
    half = np.hypot(*geometry.semi_axes(geometry.with_ellipse))
    drawn += [(geometry.centres[geometry.with_ellipse] + sign * half) / size for sign in (-1, 1)]
    low, high = np.vstack(drawn).min(axis=0) - height, np.vstack(drawn).max(axis=0) + height
    legend = space.add_mtext("\\P".join(note.translate(_ESCAPES) for note in notes), attributes | {"layer": "NOTES"})
    legend.set_location((low[0], low[1] - height), attachment_point=1)
    low[1] -= 2 * height * (len(notes) + 1)
    high[0] = max(high[0], low[0] + 0.8 * height * max(map(len, notes)))
    levels = np.r_[0, np.nan_to_num(geometry.positions[geometry.placed, 2])] / size
    space.reset_extents((*low, levels.min()), (*high, levels.max()))
    document.set_modelspace_vport(1.1 * max(high[1] - low[1], (high[0] - low[0]) / 1.5), tuple((low + high) / 2))
    # A circle with a cross.
    document.header["$PDMODE"], document.header["$PDSIZE"] = 34, height / 2

    _save(document, [*_shapes(geometry, points, size), *labels], path)
    return system


def _texts(
    space: Any, layer: str, texts: Names, corners: Floats, attributes: dict[str, Any]
) -> tuple[str, str, list[Any]]:
    """Add the texts that need escapes to the drawing. Returns the others as a batch."""
    texts = np.array([_CONTROL.sub("\ufffd", text) for text in texts], dtype=object)
    coded = np.array([bool(_NOT_PLAIN.search(text)) for text in texts], dtype=bool)
    for text, corner in zip(texts[coded], corners[coded].tolist(), strict=True):
        label = space.add_mtext(text.translate(_ESCAPES), attributes | {"layer": layer})
        label.set_location(corner, attachment_point=7)
    heights = np.full(np.count_nonzero(~coded), attributes["char_height"])
    return "TEXT", layer, [*corners[~coded].T, heights, texts[~coded]]


def _shapes(geometry: Geometry, points: pd.DataFrame, size: float) -> Iterator[tuple[str, str, list[Any]]]:
    """Each kind of entity on each layer, with the columns of its values. Later ones are drawn on top."""
    positions, lines = geometry.positions / size, geometry.lines
    plan, centres = positions[:, :2], geometry.centres / size
    suspect, used = lines["suspect"], lines["used"] > 0
    for layer, chosen in (("UNUSED_LINES", ~used & ~suspect), ("LINES", used & ~suspect), ("SUSPECT_LINES", suspect)):
        yield "LINE", layer, [*plan[lines["start"][chosen]].T, *plan[lines["end"][chosen]].T]
    if geometry.displacements is not None:
        shifted = geometry.with_displacement
        moved = points["moved"].to_numpy()[shifted]
        for layer, rows in (("DISPLACEMENTS", shifted[~moved]), ("MOVED", shifted[moved])):
            for start in _arrow(plan[rows], centres[rows], geometry.spacing / size / 10):
                yield "LINE", layer, [*start.T, *centres[rows].T]
    rows = geometry.with_ellipse
    major, minor = geometry.semi_axes(rows)
    ratio = np.minimum(np.hypot(*minor.T) / np.hypot(*major.T), 1)
    yield "ELLIPSE", "ELLIPSES", [*centres[rows].T, *major.T / size, ratio]
    for layer, chosen in (("POINTS", ~geometry.control), ("CONTROL", geometry.control)):
        yield "POINT", layer, list(np.nan_to_num(positions[chosen & geometry.placed]).T)


def _arrow(tails: Floats, tips: Floats, longest_barb: float) -> list[Floats]:
    """Where the shaft and the two barbs start. All end at the tip."""
    back = tails - tips
    back *= np.minimum(0.25, longest_barb / np.hypot(*back.T))[:, None]
    aside = back[:, ::-1] * [0.3, -0.3]
    return [tails, tips + back + aside, tips + back - aside]


def _save(document: Any, batches: list[tuple[str, str, list[Any]]], path: Path) -> None:
    handles = document.entitydb.handles
    handle, owner = int(handles.next(), 16), document.modelspace().layout_key
    handles.reset(f"{handle + sum(len(columns[0]) for *_, columns in batches):X}")
    stream = io.StringIO()
    document.write(stream)
    before, mark, after = stream.getvalue().partition("  0\nSECTION\n  2\nENTITIES\n")
    assert mark
    with path.open("w", encoding="utf-8") as file:
        file.write(before + mark)
        for entity, layer, columns in batches:
            form = f"0 {entity} 5 %X 330 {owner} 100 AcDbEntity 8 {layer} 100 {_GROUPS[entity]} ".replace(" ", "\n")
            own = range(handle, handle + len(columns[0]))
            file.writelines(map(form.__mod__, zip(own, *(column.tolist() for column in columns), strict=True)))
            handle = own.stop
        file.write(after)
