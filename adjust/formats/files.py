"""Reading an input's bytes, and writing an output or a whole project so that it is complete or absent."""

import hashlib
import os
import re
import secrets
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from adjust.exceptions import InputError
from adjust.network.input.content import Content
from adjust.tables import limits

BACKSLASH_ADVICE = "In TOML, write a path with / or between single quotes, as in 'data\\day1.csv'"
_ON_WINDOWS = os.name == "nt"
# A device, whatever its extension; or a letter that is forbidden, or that would name a hidden stream of another file.
_RESERVED = re.compile(r'^(con|prn|aux|nul|com[1-9]|lpt[1-9])(?= *(\.|$))|[<>:"|?*]', re.IGNORECASE)


def named_in(folder: Path, name: str) -> Path:
    """The file that a project in this folder names. One written on Windows may part its folders with backslashes."""
    return folder / (name if os.path.lexists(folder / name) else name.replace("\\", "/"))


def read_bytes(path: Path) -> bytes:
    limit = limits.PROJECT_BYTES if path.suffix.lower() == ".toml" else limits.FILE_BYTES
    try:
        status = path.stat()
        # A pipe or a device may never end.
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"cannot read {path}: it is {'a folder' if path.is_dir() else 'not a plain file'}")
        if status.st_size > limit and path.suffix.lower() != ".nc":
            raise InputError(f"cannot read {path}: it is larger than the limit of {limit // 1024**2:,} MiB")
        return path.read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        if re.search(r"[\b\t\n\f\r]", str(path)):
            raise InputError(f"cannot read {str(path)!r}: {cause}. {BACKSLASH_ADVICE}") from None
        raise InputError(f"cannot read {path}: {cause}") from None


def checksum(data: bytes) -> str:
    return f"sha256:{hashlib.sha256(data).hexdigest()}"


def load(path: Path, name: str, content: Content) -> bytes:
    """A file's bytes. `name` is what messages call it. The file is recorded as an input."""
    data = read_bytes(path)
    content.paths.append(path.resolve())
    content.checksums[name] = checksum(data)
    return data


def check_destination(path: Path, inputs: Iterable[Path]) -> None:
    if _ON_WINDOWS and (reserved := _RESERVED.search(path.name)):
        raise InputError(f"cannot write {path}: Windows does not allow '{reserved[0]}' in the name of a file")
    try:
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {path}: it is not a plain file")
        if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
            raise InputError(f"cannot write {path}: it is an input of this run")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file that takes the place of `path` once it is complete."""
    target = path.resolve()
    temporary = target.with_name(f".adjust-{secrets.token_hex(6)}.part")
    try:
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    # The netCDF library reports a full disk as a RuntimeError.
    except (OSError, RuntimeError) as error:
        held = _ON_WINDOWS and isinstance(error, PermissionError) and os.path.exists(target)
        advice = ". If another program has it open, close it there" if held else ""
        raise InputError(f"cannot write {path}: {getattr(error, 'strerror', None) or error}{advice}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


PROJECT_FILE = "network.toml"


def check_folder(folder: Path) -> None:
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"cannot write a project into {folder}: it exists already, and is not a folder")
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"cannot write a project into {folder}: the folder is not empty")
    except OSError as error:
        raise InputError(f"cannot write a project into {folder}: {error.strerror}") from None


def check_absent(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"cannot write {path}: it exists already. Choose another name, or remove it")


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """No file is replaced. The one that names the others should be last, in case the process is killed."""
    for name in files:
        check_absent(folder / name)
    created = list(takewhile(lambda path: not os.path.lexists(path), (folder, *folder.parents)))
    try:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot create the folder {folder}: {error.strerror}") from None
        for name, data in files.items():
            with replacing(folder / name) as temporary:
                temporary.write_bytes(data)
    except BaseException:
        for remove in (*((folder / name).unlink for name in files), *(path.rmdir for path in created)):
            with suppress(OSError):
                remove()
        raise
