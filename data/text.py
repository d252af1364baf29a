"""Users' text files, in whichever encoding they were saved."""

import codecs
import json
import locale
import logging
import re
from pathlib import Path
from typing import Any, TextIO

from cyclobench.data.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){3}")
_UNIT = re.compile(r"(?<![\x81-\xff])°[CF]|℃|N·m")
_LARGEST_SETTINGS_FILE = 10_000_000


def encoding_of(head: bytes) -> str:
    """The encoding of a file that starts with these bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    filled = head.rstrip(b"\0")
    if filled.count(0) > len(filled) / 4 and b"\0" * 8 not in filled:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    # A stray byte does not make a code page of a file that is otherwise UTF-8.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    invalid = text.count("\ufffd")
    return "utf-8" if 3 * invalid <= len(re.findall(r"[^\0-\x7f]", text)) else _code_page(head)


def _code_page(head: bytes) -> str:
    """Statistics tell scripts apart, but not Latin code pages. A legible unit settles it."""
    likely = []
    if _OTHER_SCRIPT.search(head):
        from charset_normalizer import from_bytes

        lines = b"\n".join(line for line in head.splitlines() if not line.isascii())
        likely = [match.encoding for match in from_bytes(lines, cp_isolation=_OTHER_SCRIPTS)]
    own = [] if _own_encoding() in ("utf-8", "ascii", "cp1252") else [_own_encoding()]
    encodings = [*own, *likely, "cp1252", "cp850", "mac_roman", *_OTHER_SCRIPTS]
    return max(encodings, key=lambda encoding: len(_UNIT.findall(head.decode(encoding, "replace"))))


def _own_encoding() -> str:
    return codecs.lookup(locale.getencoding()).name


def open_text(path: Path) -> TextIO:
    """A file of any size, with plain newlines."""
    with path.open("rb") as file:
        encoding = encoding_of(file.read(1 << 16))
    return path.open(encoding=encoding, errors="replace")


def read_text(path: Path) -> str:
    """A small file's text, with plain newlines."""
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_SETTINGS_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from error
    if len(raw) > _LARGEST_SETTINGS_FILE:
        raise InputError(f"{path}: is too large for a settings file (10 MB); check the path")
    encoding = encoding_of(raw)
    # In a log a wrong guess costs a heading. Here it would garble names that go into reports.
    if "utf" not in encoding and encoding != _own_encoding() and _OTHER_SCRIPT.search(raw):
        raise InputError(f"{path}: its code page (text encoding) is ambiguous; save it as UTF-8")
    text = raw.decode(encoding, errors="replace").replace("\u00a0", " ")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\ufffd" in text:  # not an error, since earlier releases ran such files
        logging.getLogger("cyclobench").warning(
            "warning: %s, line %d: a character is damaged, and was read as \ufffd. "
            "Type it again, and save the file as UTF-8.",
            path,
            text.count("\n", 0, text.index("\ufffd")) + 1,
        )
    return text


def read_json(path: str | Path) -> dict[str, Any]:
    """Empty if the file is not a whole JSON object."""
    try:
        raw = Path(path).read_bytes()
        content = json.loads(raw.decode(encoding_of(raw), errors="replace"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from error
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}
