"""From bytes to lines, whatever encoding and line ends the file was saved with."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

from edged_drivers.errors import SetupError

LONGEST_LINE = 16 * 2**20
LARGEST_TEXT = 32 * 2**20
HEAD_BYTES = 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1\x15": "a Parquet file",
    b"\x93NUMPY": "a NumPy array",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5.0": "a MATLAB file",
    b"%PDF": "a PDF",
}
_SIGNS = "°±²³µ·§№\N{EN DASH}—“”„«»€‰…\N{NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_EAST_ASIAN = {
    "euc_kr": "[\uac00-\ud7a3℃]+",
    "gb2312": "[\u3000-\u303f\u4e00-\u9fff\uff01-\uff5e℃]+",
    "cp932": "[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e℃]+",
}
_ALPHABETS = {
    "cp1252": "äöüß àâæçéèêëîïôœùûüÿ áéíñóúüºª áàâãçéêíóôõúºª àèéìòù åäöæøé",
    "cp1250": "áčďéěíňóřšťúůýžäĺľôŕ ąćęłńóśźż áéíóöőúüű čćđšž ăâîşţ",
    "cp1254": "çğ\N{LATIN SMALL LETTER DOTLESS I}iöşüâî",
}
_CAPITALS = str.maketrans("İ", "I", "Ø")  # Ø is also the sign of a diameter
_WESTERN_FALLBACK = "edged-cp1252"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Files are appended to by several programs, so a stray byte does not condemn the rest."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WESTERN_FALLBACK, _as_western)


def _decoded(head: bytes, encoding: str) -> str | None:
    try:
        return codecs.getincrementaldecoder(encoding)().decode(head, final=len(head) < HEAD_BYTES)
    except UnicodeError:
        return None


def _foreign_runs(text: str) -> list[str]:
    return re.findall(f"[^\\x00-\\x7f{_SIGNS}]+", text)


def _latin_page(head: bytes) -> str | None:
    """The first code page in which all the accented letters belong to one language."""
    for encoding, alphabets in _ALPHABETS.items():
        letters = set("".join(_foreign_runs(head.decode(encoding, "replace"))).translate(_CAPITALS).lower())
        if any(letters <= set(alphabet) for alphabet in alphabets.split()):
            return encoding
    return None


def _code_page(head: bytes) -> str | None:
    """The Windows code page in which the bytes spell plausible words."""
    # Latin scripts have an accent here and there; the others have whole words outside ASCII.
    lengths = [len(run) for run in re.findall(rb"[\x80-\xff]+", head)]
    if 2 * sum(length for length in lengths if length > 2) <= sum(lengths):
        central = re.search(rb"[A-Za-z][\xa3\xa5\xb9\x9f\x8f\x9d\xbf]|[\xa3\xb3][a-z]", head)
        if central and "".join(_foreign_runs(head.decode("cp1250", "replace"))).isalpha():
            return "cp1250"
        if latin := _latin_page(head):
            return latin
        if not re.search(rb"[\x81\x83\x88-\x90]", head):
            return "cp1252"
    runs = _foreign_runs(_decoded(head, "cp1251") or "")
    cased = all(run.islower() or run.isupper() or run.istitle() for run in runs)
    if cased and re.fullmatch("[\u0401\u0404\u0406\u0407\u0410-\u0451\u0454-\u0457]+", "".join(runs)):
        return "cp1251"
    fitting = [
        encoding
        for encoding, script in _EAST_ASIAN.items()
        if re.fullmatch(script, "".join(_foreign_runs(_decoded(head, encoding) or "")))
    ]
    return fitting[0] if len(fitting) == 1 else None


def _encoding(head: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for magic, kind in _NOT_TEXT.items():
        if head.startswith(magic):
            raise SetupError(f"{path} is {kind}, not text; save or export it as CSV")
    start = head.rstrip(b"\0")[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50:
        raise SetupError(f"{path} is not a text file; save or export it as CSV")
    if _decoded(head, "utf-8") is not None:
        return "utf-8"
    lenient = head.decode("utf-8", "replace")
    strays = lenient.count("\ufffd")
    if len(re.findall("[^\\x00-\\x7f]", lenient)) - strays > 2 * strays:
        return "utf-8"
    if code_page := _code_page(head):
        return code_page
    line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
    raise SetupError(
        f"{path}, line {line}: not UTF-8, and its code page is unclear; save the file as UTF-8, or see --encoding"
    )


def _guess_note(head: bytes, encoding: str) -> str:
    """Shows a word as it was read, and as its neighbouring code pages would have it."""
    words = re.findall(rb"[A-Za-z]*(?:[\x80-\xff][A-Za-z]*)+", head)[:200]
    pages = list(dict.fromkeys([encoding, *(_ALPHABETS if encoding in _ALPHABETS else ())]))
    word = max(words, key=lambda word: len({word.decode(page, "replace") for page in pages}), default=b"")[
        :40
    ]
    spellings: dict[str, str] = {}
    for page in pages:
        spellings.setdefault(word.decode(page, "replace"), page)
    read, *others = spellings
    hints = "".join(f" ({spellings[other]} gives {other!r})" for other in others)
    return f"not UTF-8, so read as code page {encoding}, giving {read!r}; if that is wrong, see --encoding{hints}"


class TextFile:
    """An open file's lines, each ending in a newline, and how far they have been read."""

    def __init__(self, path: Path, raw: io.BufferedReader, encoding: str | None = None) -> None:
        self.path = path
        self._raw = raw
        self._size = max(path.stat().st_size, 1)
        stream = cast(BinaryIO, gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw)
        head = stream.read(HEAD_BYTES)
        self.encoding = encoding or _encoding(head, path)
        if encoding and _decoded(head, encoding) is None:
            raise SetupError(
                f"{path} is not in the encoding {encoding}; name another, or leave it to be found"
            )
        self.notes = [] if encoding or self.encoding.startswith("utf") else [_guess_note(head, self.encoding)]
        stream.seek(0)
        errors = _WESTERN_FALLBACK if self.encoding.startswith("utf-8") else "replace"
        self._text = io.TextIOWrapper(stream, self.encoding, errors)

    @property
    def fraction_read(self) -> float:
        return min(self._raw.tell() / self._size, 1.0)

    def __iter__(self) -> Iterator[str]:
        while line := self._text.readline(LONGEST_LINE):
            if len(line) == LONGEST_LINE:
                raise SetupError(f"{self.path} has a line of over {LONGEST_LINE >> 20} MB; is it a table?")
            # A power cut leaves NULs, joining files leaves byte-order marks, and DOS ends with Ctrl-Z.
            yield line.replace("\0", "").lstrip("\ufeff").rstrip("\x1a")


@contextmanager
def open_text(path: Path, encoding: str | None = None) -> Iterator[TextFile]:
    """Open a text file, plain or gzipped. Failures to read it become SetupError."""
    try:
        if path.exists() and not path.is_file():
            raise SetupError(f"{path} is {'a folder' if path.is_dir() else 'a pipe or device'}; name a file")
        with path.open("rb") as raw:
            yield TextFile(path, raw, encoding)
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        raise SetupError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}") from error


def limited_lines(file: Iterable[str], path: Path, limit: int = LARGEST_TEXT) -> list[str]:
    lines = []
    size = 0
    for line in file:
        size += len(line)
        if size > limit:
            raise SetupError(f"{path} is over the limit of {limit:,} characters for a file of its kind")
        lines.append(line)
    return lines


def decode_text(path: Path | str, limit: int = LARGEST_TEXT, notes: list[str] | None = None) -> str:
    """A whole file as text with plain newlines, refused beyond `limit` characters. A guess adds to `notes`."""
    with open_text(Path(path)) as file:
        if notes is not None:
            notes.extend(file.notes)
        return "".join(limited_lines(file, file.path, limit))
