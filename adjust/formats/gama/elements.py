"""The elements of gama-local XML, checked against its grammar and gathered for conversion."""

from dataclasses import dataclass, field
from typing import NoReturn

from adjust.exceptions import Log, suggest
from adjust.formats.xml_tree import XML_FORMATS, SafeParser

_LINE = "from to val stdev from_dh to_dh extern"
_SIGHTS = "direction distance angle s-distance z-angle azimuth"
# Each element's attributes and children. Those that the schema has dropped are still read.
_GRAMMAR = {
    name: (frozenset(attributes.split()), frozenset(children.split()))
    for name, (attributes, children) in {
        "": ("", "gama-local gama-xml"),
        "gama-local": ("version", "network"),
        "gama-xml": ("version", "network"),
        "network": ("axes-xy angles epoch", "description parameters points-observations"),
        "description": ("", ""),
        "parameters": (
            "sigma-apr conf-pr tol-abs sigma-act algorithm language encoding angular angles latitude "
            "ellipsoid cov-band update-constrained-coordinates",
            "",
        ),
        "points-observations": (
            "distance-stdev direction-stdev angle-stdev zenith-angle-stdev azimuth-stdev",
            "point obs coordinates height-differences vectors",
        ),
        "point": ("id x y z fix adj", ""),
        "obs": ("from orientation from_dh", f"{_SIGHTS} dh cov-mat"),
        "coordinates": ("extern", "point cov-mat"),
        "height-differences": ("", "dh cov-mat"),
        "vectors": ("", "vec cov-mat"),
        "cov-mat": ("dim band", ""),
        **dict.fromkeys(("distance", "s-distance", "z-angle", "azimuth"), (_LINE, "")),
        "direction": (_LINE, ""),
        "angle": ("from bs fs to rs val stdev from_dh bs_dh fs_dh extern", ""),
        "dh": ("from to val stdev dist extern", ""),
        "vec": ("from to dx dy dz from_dh to_dh extern", ""),
    }.items()
}
_READINGS = frozenset([*_SIGHTS.split(), "dh", "vec"])
_CLUSTERS = frozenset(["obs", "coordinates", "height-differences", "vectors"])


@dataclass
class Element:
    name: str
    attributes: dict[str, str]
    line: int
    text: list[str] = field(default_factory=list)


@dataclass
class Cluster:
    element: Element
    # Its <points-observations>, which has the default sigmas.
    section: int
    covariance: Element | None = None


@dataclass
class Rows:
    """Many elements of one sort, as columns."""

    names: list[str] = field(default_factory=list)
    attributes: list[dict[str, str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    clusters: list[int] = field(default_factory=list)


class Document:
    def __init__(self, text: str, file: str, log: Log) -> None:
        self.file, self._log = file, log
        self.points, self.readings = Rows(), Rows()
        self.clusters: list[Cluster] = []
        self.others: dict[str, list[Element]] = {name: [] for name in _GRAMMAR}
        self._open = [""]
        self._text: list[str] | None = None
        self._parser = SafeParser(file)
        self._parser.parse(text, self._start, self._end, self._characters)

    def _stop(self, cause: str) -> NoReturn:
        self._parser.stop(cause)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        parent, line = self._open[-1], self._parser.line
        if name not in _GRAMMAR[parent][1]:
            if not parent:
                self._stop(f"expected gama-local input or other XML of a survey, but found <{name}>. {XML_FORMATS}")
            children = sorted(_GRAMMAR[parent][1])
            self._stop(f"<{name}> cannot stand in <{parent}>" + (f"; {suggest(name, children)}" if children else ""))
        known = _GRAMMAR[name][0]
        if not known.issuperset(attributes):
            for key in [key for key in attributes if key not in known]:
                if not key.startswith(("xmlns", "xsi:")):
                    advice = f"; {suggest(key, sorted(known))}" if known else ""
                    self._log.refuse(f"<{name}> has no attribute '{key}'{advice}", self.file, line)
                del attributes[key]
        self._open.append(name)
        if name in _READINGS or (parent == "coordinates" and name == "point"):
            self._append(self.readings, name, attributes, line)
        if name == "point":
            self._append(self.points, parent, attributes, line)
        elif name not in _READINGS:
            element = Element(name, attributes, line)
            self._text = element.text if name in ("description", "cov-mat") else None
            if name in _CLUSTERS:
                self.clusters.append(Cluster(element, len(self.others["points-observations"]) - 1))
            elif name == "cov-mat":
                if self.clusters[-1].covariance:
                    self._stop(f"<{parent}> has a second <cov-mat>")
                self.clusters[-1].covariance = element
            elif name == "network" and self.others[name]:
                self._stop("the file has a second <network>")
            else:
                self.others[name].append(element)

    def _append(self, rows: Rows, name: str, attributes: dict[str, str], line: int) -> None:
        rows.names.append(name)
        rows.attributes.append(attributes)
        rows.lines.append(line)
        rows.clusters.append(len(self.clusters) - 1)

    def _end(self, _: str) -> None:
        self._open.pop()
        self._text = None

    def _characters(self, text: str) -> None:
        if self._text is not None:
            self._text.append(text)
        elif not text.isspace():
            self._stop(f"unexpected text '{text.strip()[:30]}' in <{self._open[-1]}>")
