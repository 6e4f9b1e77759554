"""The legacy code page of a text whose only letters beyond ASCII are a few names.

Detectors made for prose need hundreds of letters, and misread most tables of Russian or Chinese ids. Here each
code page and language is charged the bits that it needs to spell the words, and the cheapest wins.
"""

import math
from collections.abc import Callable, Collection, Iterator
from functools import partial

# Each language's letters beyond ASCII, the commonest first.
_WESTERN = ("üäöß", "éèàêçôîâùûëïœ", "áóíéñãçúõêâôàü", "åäöøæé", "àèòùìé")
_CENTRAL = ("íáěřčžšéýňůúťďó", "áíčýžšéúľťôňďäĺŕó", "łęąóżśćńź", "éáöőóüíúű", "čšžćđ", "ăîţşâ")
_CYRILLIC = ("оеаинтсрвлкпмдуяыьгзбчйхжшюцщэфъё", "оанивітерскулмдпязьбгчйхцжюшїєщфґ")
_GREEK = ("αοιετσνηρπυκμλςίόάέδγήωχθύφώβξζψ",)
# By code page: the bits that its rarity costs, and its languages.
_LATIN_PAGES = {
    "cp1252": (0, _WESTERN),
    "cp1250": (0.5, _CENTRAL),
    "iso8859-2": (3, _CENTRAL),
    "cp1254": (5, ("ıüşçğöİ",)),
    "cp1257": (5, ("šėąųžįūčę", "āēīšūņļžķģč")),
    "cp852": (8, _CENTRAL),
    "cp850": (8, _WESTERN),
    "mac-roman": (8, _WESTERN),
}
_OTHER_PAGES = {"cp1251": (0.5, _CYRILLIC), "koi8-r": (7, _CYRILLIC), "cp866": (7, _CYRILLIC), "cp1253": (7, _GREEK)}
# By double-byte page: its rarity, and the bits of a character by the range of its code, the commonest first.
_WIDE_PAGES = {
    "gb18030": (0.5, ((0xB0A1, 0xD7F9, 11), (0xA1A1, 0xA3FE, 12), (0xD8A1, 0xF7FE, 17))),
    "big5": (5, ((0xA440, 0xC67E, 12), (0xA140, 0xA3BF, 13))),
    "cp932": (4, ((0x8140, 0x8396, 9), (0x889F, 0x9872, 11))),
    "cp949": (7, ((0xB0A1, 0xC8FE, 11),)),
}
_SYMBOLS = {"°": 3} | dict.fromkeys("º±µ²³–—’‘”“„´\xa0№×§€", 9)
_STRANGE = 24.0


def ranked(words: Collection[bytes]) -> list[tuple[float, str]]:
    """The code pages that can spell these words, each with its bits, the likeliest first."""
    best: dict[str, float] = {}
    for page, rarity, bits in _models():
        try:
            total = rarity + sum(bits(word.decode(page)) for word in words)
        except UnicodeError:
            continue
        best[page] = min(total, best.get(page, math.inf))
    return sorted((total, page) for page, total in best.items())


def _models() -> Iterator[tuple[str, float, Callable[[str], float]]]:
    for pages, latin in ((_LATIN_PAGES, True), (_OTHER_PAGES, False)):
        for page, (rarity, languages) in pages.items():
            for letters in languages:
                yield page, rarity, partial(_alphabetic, letters, "".join(languages), latin)
    for page, (rarity, ranges) in _WIDE_PAGES.items():
        yield page, rarity, partial(_ideographic, page, ranges)


def _plain(letter: str) -> float:
    """ASCII costs the same everywhere, but a double-byte page may swallow it."""
    return 4.0 if letter.isalpha() else 0.0


def _alphabetic(letters: str, neighbours: str, latin: bool, word: str) -> float:
    """`neighbours` are the letters of the page's other languages."""
    total = 0.0
    for before, letter in zip(f" {word}", word, strict=False):
        rank = letters.find(letter if letter in letters else letter.lower())
        if letter.isascii():
            total += _plain(letter)
        elif rank < 0:
            total += 13 if letter.lower() in neighbours else _SYMBOLS.get(letter, _STRANGE) + 12 * before.isalpha()
        elif latin:
            total += 3.5 + math.log2(rank + 2) + 1.5 * (not before.isascii())
        else:
            total += 3.2 + rank / 7
        if before.isalpha() and letter.isalpha() and not (before + letter).isascii():
            total += 8 * (before.islower() and letter.isupper()) + 2 * (before + letter).isupper()
            total += 9 * (not latin and before.isascii() != letter.isascii())
    # A Latin word is seldom all accents, and any other seldom has Latin letters.
    has_ascii = any(letter.isascii() and letter.isalpha() for letter in word)
    return total + (5 * word.isalpha() * (not has_ascii) if latin else 4 * has_ascii)


def _ideographic(page: str, ranges: tuple[tuple[int, int, int], ...], word: str) -> float:
    total = 0.0
    for before, letter in zip(f" {word}", word, strict=False):
        if letter.isascii():
            total += _plain(letter)
        else:
            number = int.from_bytes(letter.encode(page))
            # These two pages keep their standard characters to the upper half of the second byte.
            extended = page in ("gb18030", "cp949") and number & 0xFF < 0xA1
            total += next((bits for low, high, bits in ranges if low <= number <= high and not extended), _STRANGE)
        if before.isalpha() and letter.isalpha() and before.isascii() != letter.isascii():
            total += 8 if before.islower() or letter.islower() else 3
    return total
