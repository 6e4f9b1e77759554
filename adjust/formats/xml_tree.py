"""XML from outside, parsed safely and with the line of each element."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from adjust.exceptions import InputError
from adjust.formats.source import InputFile
from adjust.tables import limits

XML_FORMATS = "The XML formats that are read are gama-local (<gama-local>), JobXML (<JOBFile>) and LandXML (<LandXML>)"


def xml_text(source: InputFile) -> str:
    """In the encoding that the declaration states, unless that is UTF-16 and could not have been read so."""
    found = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", source.data[:1000])
    encoding = found[1].decode().lower() if found else "utf-16"
    declared = None if encoding.startswith("utf-16") else re.sub("^cp-", "cp", encoding)
    return source.decoder.text(source.data, source.name, declared, long_lines=True)


class SafeParser:
    """Expat fetches nothing by itself, so a DOCTYPE is harmless. Entities could expand without bound."""

    def __init__(self, file: str) -> None:
        self._file = file
        self._expat = parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.EntityDeclHandler = lambda *_: self.stop("entity declarations are not accepted")
        parser.SkippedEntityHandler = lambda name, _: self.stop(f"the entity &{name}; is not defined")

    @property
    def line(self) -> int:
        return self._expat.CurrentLineNumber

    def stop(self, cause: str) -> NoReturn:
        raise InputError(cause, self._file, self.line)

    def parse(
        self,
        text: str,
        start: Callable[[str, dict[str, str]], None],
        end: Callable[[str], None],
        characters: Callable[[str], None],
    ) -> None:
        parser = self._expat
        parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, characters
        try:
            parser.Parse(text, True)
        except expat.ExpatError as error:
            cause = f"this is not well-formed XML: {expat.ErrorString(error.code)}"
            raise InputError(cause, self._file, error.lineno) from None


@dataclass(slots=True, eq=False)
class Node:
    """An element, named without its namespace. One that is absent is empty, has line 0 and is false."""

    name: str
    line: int = 0
    attributes: dict[str, str] = field(default_factory=dict)
    children: list["Node"] = field(default_factory=list)
    text: str = ""

    def __bool__(self) -> bool:
        return self.line > 0

    def __getitem__(self, name: str) -> "Node":
        """The first child of this name."""
        for child in self.children:
            if child.name == name:
                return child
        return Node(name)

    def get(self, attribute: str) -> str:
        return self.attributes.get(attribute, "").strip()

    def below(self, *names: str) -> Iterator["Node"]:
        """The elements of these names at any depth, in the order of the file."""
        for child in self.children:
            if child.name in names:
                yield child
            if child.children:
                yield from child.below(*names)


def read_tree(source: InputFile, root: str, *, skipped: Collection[str] = ()) -> Node:
    """The root element, which must have this name. Elements that are `skipped` take no memory, nor do their parts."""
    parser, top = SafeParser(source.name), Node("")
    opened: list[tuple[Node | None, list[str]]] = [(top, [])]

    def start(name: str, attributes: dict[str, str]) -> None:
        name, parent = name.rpartition(":")[2], opened[-1][0]
        node: Node | None = None
        if parent is top and name != root:
            parser.stop(f"expected <{root}>, but found <{name}>. {XML_FORMATS}; name such a file .xml")
        if len(opened) > limits.XML_DEPTH:
            parser.stop(f"elements are nested deeper than the limit of {limits.XML_DEPTH}")
        if parent is not None and name not in skipped:
            parent.children.append(node := Node(name, parser.line, attributes))
        opened.append((node, []))

    def end(_: str) -> None:
        node, pieces = opened.pop()
        if node is not None:
            node.text = "".join(pieces).strip()

    def characters(text: str) -> None:
        if opened[-1][0] is not None:
            opened[-1][1].append(text)

    parser.parse(xml_text(source), start, end, characters)
    return top[root]
