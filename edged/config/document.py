"""From a config file's bytes to its tables."""

import re
import tomllib
from pathlib import Path
from typing import Any

from edged.errors import InputError

LARGEST_FILE = 16 * 2**20
DEEPEST = 20


def read_document(path: Path, notes: list[str] | None = None) -> dict[str, Any]:
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise InputError(f"{path}: a config may hold at most {LARGEST_FILE >> 20} MB")
        text = _decode(path, notes)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_advice(text, str(error))}") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: a value is too long or nested too deeply") from error
    if _deeper_than(document, DEEPEST):
        raise InputError(f"{path}: values may be nested at most {DEEPEST} deep")
    return document


def _decode(path: Path, notes: list[str] | None) -> str:
    content = path.read_bytes()
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        # Imported late: `edged status` reads a config too, and must start quickly.
        from edged_drivers.files.recordings import decode_text

        guesses: list[str] = []
        text = decode_text(path, notes=guesses)
        if notes is not None:
            # The rest of the note quotes the file, which may hold a password.
            notes += [f"{path.name}: {guess.partition(', giving')[0]}; save it as UTF-8" for guess in guesses]
    return re.sub(r"\r\n?", "\n", text).rstrip("\x1a")


def _deeper_than(value: object, depth: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    items = value.values() if isinstance(value, dict) else value
    return depth == 0 or any(_deeper_than(item, depth - 1) for item in items)


def _advice(text: str, complaint: str) -> str:
    """The line itself is never shown, as it may hold a password."""
    number = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    for pattern, advice in (
        (r"[\u201c\u201d\u201e\u2018\u2019]", 'use straight quotes ("), not curly ones'),
        (r"[\xa0\u200b\u202f]", "the line holds an invisible or non-breaking space; type it again"),
        (r"=\s*-?\d+,\d", "write numbers with a decimal point"),
        (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in small letters"),
        (r"=\s*0\d+\s*(#|$)", "write numbers without leading zeros"),
        (r'=\s*".*\\', "put text with backslashes in single quotes"),
        (r"=\s*([A-Za-z/]|[\d.]+\s*[a-z])", 'put text and durations in quotes, as in "100ms"'),
    ):
        if re.search(pattern, line[:1000]):
            return f"; {advice}"
    return ""
