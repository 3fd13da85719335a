"""Bytes to text, however the file was saved."""

import codecs
from pathlib import Path

import charset_normalizer

from drsim.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """A file's content, or one clear error."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def decode(content: bytes, source: str) -> str:
    """Text with plain newlines, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    encodings = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    if not encodings and b"\0" in content[:200]:
        encodings = ["utf-16-be" if content[:1] == b"\0" else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = content.decode(encoding)
            break
        except UnicodeDecodeError:
            continue
    else:
        match = charset_normalizer.from_bytes(content).best()
        if match is None:
            raise InputError(f"{source}: this is not a text file. Save it as UTF-8.")
        text = str(match)
    return text.replace("\r\n", "\n").replace("\r", "\n")
