"""Checksums by which a stored file shows that it is as it was written. They find accidents, and are no signature.

CRC-32 is certain to find one flipped bit, and is about as quick as reading the file. A netCDF file has two sorts:

- The seal, in its last bytes, covers all the bytes before. It is checked before the netCDF library sees the file,
  because one flipped bit in the file's own structure can crash that library. Other programs pass over it.
- A program that adds to the file, or compresses it, drops the seal. The checksums of its single parts then take over.
"""

import json
import math
import os
import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from adjust.exceptions import InputError

# The group of a netCDF file, and the key of a JSON file. Earlier releases and plain xarray pass over it.
CHECKSUM = "checksum"
_VALUES_AT_A_TIME = 2**22
_BYTES_AT_A_TIME = 2**20
_SEAL = b"\nadjust crc32:"
_SEAL_SIZE = len(_SEAL) + 8
_ADVICE = "Use a good copy, or make the file again"


def add_seal(file: BinaryIO) -> None:
    file.write(_seal_of(file, file.seek(0, os.SEEK_END)))


def verify_seal(file: BinaryIO, name: str) -> bool:
    """Whether the file has a seal. One that does not match is refused."""
    size = file.seek(max(0, file.seek(0, os.SEEK_END) - _SEAL_SIZE))
    seal = file.read()
    if seal.startswith(_SEAL) and seal != _seal_of(file, size):
        raise InputError(f"this file is damaged: it does not match its checksum. {_ADVICE}", name)
    return seal.startswith(_SEAL)


def _seal_of(file: BinaryIO, size: int) -> bytes:
    file.seek(0)
    crc = 0
    for first in range(0, size, _BYTES_AT_A_TIME):
        crc = zlib.crc32(file.read(min(_BYTES_AT_A_TIME, size - first)), crc)
    return _SEAL + b"%08x" % crc


def add_checksums(root: Any) -> None:
    sums = {name: compute() for name, compute in _parts(root)}
    root.createGroup(CHECKSUM).setncattr("crc32", json.dumps(sums))


def verify_checksums(root: Any, file: str) -> None:
    if CHECKSUM not in root.groups:
        return
    parts = dict(_parts(root))
    for name, stored in json.loads(root[CHECKSUM].getncattr("crc32")).items():
        if name not in parts or parts[name]() != stored:
            fault = "does not match its checksum" if name in parts else "is missing"
            raise InputError(f"this file is damaged, or was edited: '{name}' {fault}. {_ADVICE}", file)


def document_checksum(document: Mapping[str, Any]) -> str:
    """Of a JSON document's other keys. Spacing, the order of keys and the spelling of numbers do not count."""
    text = json.dumps({key: value for key, value in document.items() if key != CHECKSUM})
    # One of our writers spells a missing number NaN, and the other null.
    rest = json.loads(text, parse_int=float, parse_constant=lambda _: None)
    return f"crc32:{zlib.crc32(json.dumps(rest, sort_keys=True).encode()):08x}"


def verify_document(document: Mapping[str, Any], file: str) -> None:
    if CHECKSUM in document and document[CHECKSUM] != document_checksum(document):
        raise InputError(f"this file is damaged, or was edited: it does not match its checksum. {_ADVICE}", file)


def _parts(group: Any, prefix: str = "") -> Iterator[tuple[str, Callable[[], int]]]:
    """Each attribute and variable, named as ncdump does, with the function that gives its checksum."""
    for owner_name, owner in (("", group), *group.variables.items()):
        for key in owner.ncattrs():
            yield f"{prefix}{owner_name}:{key}", partial(_of_attribute, owner, key)
    for name, variable in group.variables.items():
        yield prefix + name, partial(_of_variable, variable)
    for name, inner in group.groups.items():
        if name != CHECKSUM:
            yield from _parts(inner, f"{prefix}{name}/")


def _of_attribute(owner: Any, key: str) -> int:
    return _of_values(owner.getncattr(key), 0)


def _of_variable(variable: Any) -> int:
    """A slab at a time, as a full covariance may be larger than memory."""
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    crc = zlib.crc32(str(variable.shape).encode())
    if not variable.shape:
        return _of_values(variable[...], crc)
    rows = max(1, _VALUES_AT_A_TIME // max(1, math.prod(variable.shape[1:])))
    for first in range(0, variable.shape[0], rows):
        crc = _of_values(variable[first : first + rows], crc)
    return crc


def _of_values(stored: Any, crc: int) -> int:
    values = np.asarray(stored)
    if values.dtype.kind in "OU":
        return zlib.crc32("".join(f"{text}\0" for text in values.flat).encode(errors="replace"), crc)
    return zlib.crc32(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data, crc)
