"""A header as words and concepts, whatever its case, spacing, accents or language."""

import re
import tomllib
import unicodedata
from functools import lru_cache
from pathlib import Path

_WORDS = tomllib.loads(Path(__file__).with_name("vocabulary.toml").read_text("utf-8"))
VOCABULARY, PHRASES, METER_WORDS = _WORDS["concepts"], _WORDS["phrases"], _WORDS["meters"].split()
_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "ı": "i", "đ": "d", "œ": "oe"})
_LONGEST_HEADER = 300
_LONGEST_ENDING = 4


def folded(text: str) -> str:
    """Lower case, without accents."""
    plain = unicodedata.normalize("NFKD", text[:_LONGEST_HEADER].casefold()).translate(_LETTERS)
    return unicodedata.normalize("NFC", "".join(c for c in plain if not unicodedata.combining(c)))


def _is_east_asian(word: str) -> bool:
    return word[0] >= "\u2e80"


def _index() -> tuple[dict[str, frozenset[str]], re.Pattern[str]]:
    known: dict[str, set[str]] = {word: set() for word in (*METER_WORDS, "dayahead")}
    stems = set()
    for concept, text in VOCABULARY.items():
        for entry in map(folded, text.split()):
            known.setdefault(word := entry.rstrip("*"), set()).add(concept)
            if entry.endswith("*") or (_is_east_asian(word) and len(word) > 1):
                stems.add(word)
    longest_first = "|".join(sorted(stems, key=lambda stem: (-len(stem), stem)))
    return {word: frozenset(of) for word, of in known.items()}, re.compile(f"({longest_first})")


_KNOWN, _STEMS = _index()
_PHRASES = [(re.compile(pattern), f" {meant} ") for pattern, meant in PHRASES]
_ANY_PHRASE = re.compile("|".join(pattern for pattern, _ in PHRASES))
# Short words that may be part of a run-together header. Others would be found in any name.
_SHORT_PARTS = {"id", "kw", "mw", "wh", "kwh", "mwh", "utc", "end", "day", "net", "gas", "lmp"}
_SHORT_PARTS |= {"max", "min", "avg", "use", "per", "dst", "air", "dew", "el", "pv"}


@lru_cache(1 << 16)
def spelled_out(text: str) -> str:
    """The folded text, with phrases and codes replaced by the words that they stand for."""
    text = folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text))
    if _ANY_PHRASE.search(text):
        for pattern, meant in _PHRASES:
            text = pattern.sub(meant, text)
    return text


@lru_cache(1 << 16)
def words(text: str) -> frozenset[str]:
    """Lower-case words. Compounds and run-together ones, like STARTTIME or loadKwh, are split."""
    found = re.findall(r"[\u2e80-\ud7ff]+|[^\W\d_\u2e80-\ud7ff]+", spelled_out(text))
    return frozenset(part for word in found for part in _parts(word))


@lru_cache(1 << 16)
def concepts(text: str) -> frozenset[str]:
    """The keys of `VOCABULARY` that the words of `text` belong to."""
    return frozenset(concept for word in words(text) for concept in concepts_of(word))


def concepts_of(word: str) -> frozenset[str]:
    return _KNOWN.get(word, frozenset())


@lru_cache(1 << 14)
def _parts(word: str) -> tuple[str, ...]:
    if whole := _split(word):
        return tuple(whole)
    pieces = _STEMS.split(word)
    found = pieces[1::2]
    for place, rest in enumerate(pieces[::2]):
        known = _split(rest) or _split(rest.removeprefix("s")) or _split(rest.removesuffix("s"))
        if known and (len(rest) > 2 or not place or _is_east_asian(rest)):
            found += known
        elif rest and (not place or len(rest) > _LONGEST_ENDING):
            found.append(rest)
    return tuple(found)


def _split(word: str, depth: int = 4) -> list[str] | None:
    if word in _KNOWN:
        return [word]
    for cut in range(min(len(word) - 1, 14), 1, -1):
        head, tail = word[:cut], word[cut:]
        if not (depth and head in _KNOWN and (cut > 3 or head in _SHORT_PARTS)):
            continue
        if tail in ("c", "f", "k") and "temperature" in _KNOWN[head]:
            return [head, tail]
        rest = _split(tail, depth - 1)
        if rest and (len(rest[0]) > 3 or rest[0] in _SHORT_PARTS):
            return [head, *rest]
    return None
