"""What a reader of a foreign format is handed."""

from dataclasses import dataclass
from pathlib import Path

from adjust.network.input.content import Content
from adjust.network.model.settings import Settings
from adjust.tables.encoding import Decoder


@dataclass(frozen=True)
class InputFile:
    """`name` is what messages call the file. `settings` are the user's own: the project's keys, or else the flags."""

    data: bytes
    name: str
    path: Path
    # No file outside this one is included, unless the settings allow it.
    folder: Path
    settings: Settings
    content: Content
    decoder: Decoder

    def text(self) -> str:
        return self.decoder.text(self.data, self.name)
