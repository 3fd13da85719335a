"""Bytes to text, however the file was saved."""

import codecs
import re
from pathlib import Path

import charset_normalizer

from drsim.data.options import Notes
from drsim.errors import InputError, spell
from drsim.provenance import note_input

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("drsim.cp1252", _as_western)


def read_bytes(path: Path) -> bytes:
    """A file's content, or one clear error."""
    try:
        note_input(path)
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def decode(
    content: bytes, source: str, encoding: str | None = None, notes: Notes | None = None
) -> str:
    """Text with plain newlines, from UTF-8, UTF-16, UTF-32 or a code page."""
    declared = re.match(rb"<\?xml[^>]*encoding=.((?!utf)[\w-]+)", content[:100], re.IGNORECASE)
    known = encoding or marked_encoding(content) or (declared[1].decode() if declared else None)
    try:
        text = content.decode(known or "utf-8")
    except (UnicodeError, LookupError):
        if known not in (None, "utf-8-sig"):
            raise InputError(f"{source}: it is not text in {known}. Save it as UTF-8.") from None
        page = "cp1252" if known else _code_page(content)
        # Western bytes often stray into a file that is otherwise UTF-8, so the two may mix.
        text = content.decode(
            *(("utf-8", "drsim.cp1252") if page == "cp1252" else (page, "replace"))
        )
        if notes:
            notes.guess(
                f"The text is in the code page {page} ({spell('--encoding')}).", "table.encoding"
            )
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def marked_encoding(content: bytes) -> str | None:
    """The encoding that the first bytes show, by a mark or by their zeros."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if not marked and content[:200].count(0) > len(content[:200]) // 4:
        return "utf-16-be" if content[:200:2].count(0) > content[1:200:2].count(0) else "utf-16-le"
    return marked


def _code_page(content: bytes) -> str:
    """Western unless whole words are outside ASCII: a few accents cannot tell the pages apart."""
    if not re.search(rb"[\x80-\xff]{4}", content[:100_000]):
        return "cp1252"
    foreign = b"\n".join(line for line in content[:100_000].splitlines() if not line.isascii())
    pages = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950", "cp1252"]
    match = charset_normalizer.from_bytes(foreign, cp_isolation=pages).best()
    return match.encoding if match else "cp1252"
