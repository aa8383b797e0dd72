"""Telling a recording's header from its titles, its row of units and its readings."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, repeat

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings.cells import SPACES, Cells, Row, is_comment, is_rule
from edged_drivers.files.recordings.dates import stamp_kind
from edged_drivers.files.recordings.names import TEXT_MARK, names_time, without_unit
from edged_drivers.files.recordings.numbers import is_number, parse_number, word_value

MOST_COLUMNS = 200_000
_JUDGED_COLUMNS = 64
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-1%]?|units?:?|.{0,6}[°%/²³].{0,8}|deg ?[cfk]?"
    r"|[kmµμn]?(v|a|w|wh|pa|hz|g|m|l|s|n|nm|va|var)"
    r"|m?bar[ga]?|psi[ga]?|rpm|pp[mb]|[cfkh]|ph|min|sec|ohm|db|gpm|utc|bool|ts|rn|[-ymdhs:/. ]{5,}",
    re.IGNORECASE,
)
_END_OF_HEADER = re.compile(r"\W*(end[ _]?(of[ _])?header|(begin[ _]|start[ _])?data)\W*", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    """What stands above the readings."""

    names: list[str] | None
    units: list[str]
    width: int
    first_line: int
    """Where the readings start."""
    repeats: list[list[str]]
    """The header's rows, which come again where files were joined."""
    period: float | None = None


def _kind(cell: str) -> str:
    if not cell:
        return "empty"
    if stamp_kind(cell):
        return "stamp"
    if is_number(cell, with_unit=True):
        return "number" if is_number(cell) else "measure"
    return "text" if word_value(cell) is None else "word"


def _filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def _common_width(rows: Sequence[Row]) -> int:
    valued = [cells for _, cells in rows if any(_kind(cell) != "text" for cell in cells[:_JUDGED_COLUMNS])]
    widths = Counter(len(cells) for cells in valued[len(valued) // 3 :] or [rows[-1][1]])
    return max(widths, key=lambda width: (widths[width], width))


class _Judge:
    """Compares a row with the kinds of cell that the later rows have."""

    def __init__(self, rows: Sequence[Row], width: int) -> None:
        self.width = width
        later = [cells for _, cells in rows[len(rows) // 2 :] if len(cells) == width][-40:]
        self.kinds = []
        for column in range(min(width, _JUDGED_COLUMNS)):
            kinds = Counter(_kind(cells[column]) for cells in later if cells[column])
            self.kinds.append(max(kinds, key=lambda kind: (kinds[kind], kind != "text"), default="number"))

    def _pairs(self, cells: Sequence[str]) -> list[tuple[str, str]]:
        pairs = zip(map(_kind, cells[:_JUDGED_COLUMNS]), self.kinds, strict=False)
        return [(found, usual) for found, usual in pairs if found != "empty" and usual != "text"]

    def is_labels(self, cells: Sequence[str]) -> bool:
        stamped = any(stamp_kind(cell) and not cell.startswith(TEXT_MARK) for cell in cells[1:3])
        if any(map(names_time, cells[:2])) and not stamped:
            return True
        found = Counter("text" if kind == "measure" != usual else kind for kind, usual in self._pairs(cells))
        if self.kinds[0] == "stamp" and _kind(cells[0]) in ("text", "empty") and len(cells) == self.width:
            return not found["stamp"] and (found["text"] > 0 or _filled(cells) >= self.width - 1 > 1)
        return not found["stamp"] and found["text"] >= max(found["number"], 1)

    def is_readings(self, cells: Sequence[str]) -> bool:
        found = Counter(kind for kind, _ in self._pairs(cells))
        if len(cells) < self.width or is_comment(cells[0]) or self.is_labels(cells):
            return False
        if "stamp" in self.kinds:
            return any(pair == ("stamp", "stamp") for pair in self._pairs(cells))
        return found["number"] + found["measure"] + found["word"] > found["text"]

    def is_clean(self, cells: Sequence[str]) -> bool:
        """Readings, with no text or stamp where the later rows have numbers."""
        odd = any(found in ("text", "stamp") and found != usual for found, usual in self._pairs(cells))
        return self.is_readings(cells) and not odd


def _is_units(cells: Sequence[str]) -> bool:
    written = [cell for cell in cells if cell]
    return not any(map(names_time, cells)) and 2 * sum(bool(_UNIT.fullmatch(c)) for c in written) > len(
        written
    )


def _holds_no_value(cells: Sequence[str]) -> bool:
    return {"text"} <= set(map(_kind, cells[:_JUDGED_COLUMNS])) <= {"text", "empty"}


def captions(header: Header) -> dict[str, tuple[str, str]]:
    """By a column's name, its unit and description: from rows of their own, or a unit in brackets after the name."""
    names = header.names or []
    first = next((n for n, cells in enumerate(header.repeats) if cells is names), len(header.repeats))
    below = [cells for cells in header.repeats[first + 1 :] if cells is not header.units]
    # A row that repeats itself gives each column's kind, such as Avg or Float, and describes none.
    described = next(
        (cells for cells in below if len({*cells} - {""}) == _filled(cells) and not _is_units(cells)), []
    )
    found = {}
    for name, unit, description in zip(
        names, chain(header.units, repeat("")), chain(described, repeat("")), strict=False
    ):
        aside = name.strip().removeprefix(without_unit(name)).strip()[1:-1]
        unit = unit.strip("()[] ") or (aside if _UNIT.fullmatch(aside) else "")
        found[name] = "" if unit in ("-", "1") else unit, description
    return found


def _is_dashes_and_units(cells: Sequence[str]) -> bool:
    written = [cell for cell in cells if cell not in ("", "-")]
    return all(_UNIT.fullmatch(cell) and _kind(cell) == "text" for cell in written)


def _has_row_labels(names: Sequence[str], source: Cells, rows: Sequence[Row]) -> bool:
    """R writes no name over its row labels, which are quoted, or count upwards, or are text or stamps."""
    line, readings = rows[0]
    labels = [cells[0] for _, cells in rows]
    if names_time(names[0]):
        quoted = source.head[line - 1].startswith('"') and readings[0].isdigit()
        return not stamp_kind(readings[0]) and (quoted or bool(stamp_kind(readings[1])))
    if readings[0] == "1" or stamp_kind(readings[0]):
        return True
    counted = (
        all(label.isdecimal() and len(label) < 16 for label in labels) and sorted(labels, key=int) == labels
    )
    written = source.head[line - 1].startswith('"') or _kind(readings[0]) == "text"
    return len(set(labels)) == len(labels) > 2 and (counted or written)


def _fit_to_width(row: Row, source: Cells, below: Sequence[Row], width: int) -> list[str]:
    """Mend the ways in which a true header has fewer or more cells than its readings."""
    (line, cells), readings = row, below[0][1]
    if (cells[0].startswith("#") or cells[0] == "%") and len(cells) > 1:
        cells = [cells[0].lstrip("#% "), *cells[1:]]
        cells = cells[1:] if source.delimiter == SPACES and not cells[0] else cells
    kinds = [stamp_kind(cell) for cell in readings[:4]] if source.delimiter == SPACES else []
    if source.delimiter == SPACES:
        spaced = re.split(r"\s{2,}|\t", source.head[line - 1].strip("#% \n"))
        if len(cells) > width or len(spaced) == width - ("clock" in kinds[1:]) < len(cells):
            cells = spaced
    while len(cells) > width and not cells[-1]:
        cells = cells[:-1]
    if len(cells) == width - 1:
        if "clock" in kinds[1:]:
            clock = kinds.index("clock", 1)
            return [*cells[:clock], "time", *cells[clock:]]
        if not readings[-1]:
            return [*cells, ""]
        if len(cells) > 1 and _has_row_labels(cells, source, below):
            return ["", *cells]
    return cells


def _joined(block: Sequence[list[str]]) -> list[str]:
    """Names spread over rows, where a merged cell above stands for the empty ones after it."""
    names = list(block[-1])
    for cells in reversed(block[:-1]):
        group = ""
        for column, cell in enumerate(cells[: len(names)]):
            group = cell or group
            names[column] = f"{group} {names[column]}".strip()
    return names


def _choose_names(block: list[list[str]], titles_fit: bool) -> list[str]:
    def distinct(cells: Sequence[str]) -> bool:
        return len({cell for cell in cells if cell}) == _filled(cells)

    fullest = max(map(_filled, block))
    whole = [
        cells for cells in block if distinct(cells) and _filled(cells) >= max(fullest - 1, min(fullest, 2))
    ]
    timed = [cells for cells in whole if any(map(names_time, cells))]
    if timed:
        return timed[0]
    if whole:
        # The first is the tags and the rest describe them, unless a title can be as wide as the header.
        return whole[-1] if titles_fit else max(whole, key=_filled)
    return _joined(block[-2:])


def _numbers_its_columns(rows: Sequence[Row]) -> bool:
    """A data frame with no names is saved under the header 0, 1, 2..."""
    first = rows[0][1][1:] if rows[0][1][0] == "" else rows[0][1]
    counted = len(first) > 2 and first == [str(column) for column in range(len(first))]
    return counted and len(rows) > 1 and not all(cell.isdigit() for cell in rows[1][1])


def _split_at_marker(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The settings, and the rest, where a line such as [Data] says that names and readings follow."""
    for index, (_, cells) in enumerate(rows[:-2]):
        if _filled(cells) == 1 and _END_OF_HEADER.fullmatch(cells[0]):
            names, readings = rows[index + 1][1], rows[index + 2][1]
            if _filled(names) > 1 and _holds_no_value(names) and _kind(readings[0]) != "text":
                return rows[:index], rows[index + 1 :]
    return [], rows


def _stated_period(settings: Sequence[Row]) -> float | None:
    """LabVIEW may leave its column of times empty, and give only their step."""
    steps = [cells[1] for _, cells in settings if cells[0] == "Delta_X" and len(cells) > 1]
    step = parse_number(steps[0].replace(",", "."), ".") if steps else None
    return step if step and 0 < step < 1e9 else None


def _after_preamble(rows: list[Row], judge: _Judge) -> list[Row]:
    """Without a block of settings above the header, whose numbers could pass for readings."""
    clean = next((index for index, (_, cells) in enumerate(rows) if judge.is_clean(cells)), 0)
    for index in reversed(range(clean)):
        if judge.is_readings(rows[index][1]):
            named = any(
                _holds_no_value(row) and 2 * _filled(row) > judge.width for _, row in rows[index + 1 : clean]
            )
            return rows[index + 1 :] if named else rows
    return rows


def _stated_header(source: Cells, rows: list[Row], header_row: int, notes: list[str]) -> Header:
    below = [row for row in rows if row[0] > header_row]
    names = next((row for row in rows if row[0] == header_row), None)
    if not below or (header_row and names is None):
        raise SetupError(f"--header-row {header_row} is no line of names with readings under it")
    width = _common_width(below)
    judge = _Judge(below, width)
    start = next((index for index, (_, cells) in enumerate(below) if judge.is_readings(cells)), 0)
    if start:
        notes.append(f"the readings start on line {below[start][0]}")
    if names is None:
        return Header(None, [""] * width, width, below[start][0], [])
    cells = _fit_to_width(names, source, below[start:], width)
    width = max(width, len(cells))
    units = next((row for _, row in below[:start] if _is_units(row)), [])
    return Header(cells + [""] * (width - len(cells)), units + [""] * width, width, below[start][0], [cells])


def find_header(source: Cells, notes: list[str], header_row: int | None = None) -> Header:
    rows = [(line, [cell.strip() for cell in cells]) for line, cells in source.head_rows()]
    rows = [(line, cells) for line, cells in rows if any(cells) and not is_rule(cells)]
    if not rows:
        raise SetupError("the file is empty")
    settings, rows = _split_at_marker(rows) if header_row is None else ([], rows)
    width = _common_width(rows)
    if width > MOST_COLUMNS:
        raise SetupError(f"{width:,} columns are over the limit of {MOST_COLUMNS:,}")
    if header_row is not None:
        return _stated_header(source, rows, header_row, notes)
    if _numbers_its_columns(rows):
        notes.append(f"line {rows[0][0]} only numbers the columns, and is passed over")
        return Header(None, [""] * width, width, rows[0][0] + 1, [])
    judge = _Judge(rows, width)
    rows = _after_preamble(rows, judge)
    start = next((index for index, (_, cells) in enumerate(rows) if judge.is_readings(cells)), None)
    if start is None:
        raise SetupError(
            "no rows of readings were found; a recording has a column of numbers for each sensor"
        )
    above = [(row[0], _fit_to_width(row, source, rows[start:], width)) for row in rows[:start]]
    labels = [(line, cells) for line, cells in above if judge.is_labels(cells) and not is_comment(cells[0])]
    block = [(line, cells) for line, cells in labels if len(cells) == width]
    if not any(2 * _filled(cells) >= width for _, cells in block):
        wider = _misfit(labels, source, rows[start:], width)
        if wider is None:
            if above:
                notes.append(
                    f"no header was found; the readings start on line {rows[start][0]}; see --header-row"
                )
            return Header(None, [""] * width, width, rows[start][0] if above else 1, [])
        block, width = [wider], len(wider[1])
    repeats = [cells for _, cells in block]
    units = [cells for cells in repeats[1:] if _is_units(cells)]
    named = [cells for cells in repeats if not any(cells is row for row in units)]
    if 2 * max(map(_filled, named)) < width or (width > 2 and max(map(_filled, named)) == 1 and units):
        named, units = [*named, units[0]], units[1:]  # short names, such as A and V, under a title
    last_line = block[-1][0]
    for line, cells in rows[: start + 1]:
        if line > last_line and (_holds_no_value(cells) or _is_dashes_and_units(cells)):
            notes.append(f"line {line} is taken for units, not readings")
            last_line, units = line, units or [cells + [""] * width]
    first_line = min((line for line, _ in rows if line > last_line), default=len(source.head) + 1)
    if "stamp" not in judge.kinds:
        first_line = _after_blank_lines(source, last_line, first_line)
    units.append([""] * width)
    titles_fit = width <= 2 or source.delimiter == SPACES or block[-1][0] - block[0][0] >= len(block)
    names = _choose_names(named, titles_fit)
    if len(named) > 1:
        notes.append(
            f"the header has several rows; the names taken are {', '.join(names[:3]):.80}...; see --header-row"
        )
    return Header(names, units[0], width, first_line, repeats, _stated_period(settings))


def _after_blank_lines(source: Cells, header_line: int, first_line: int) -> int:
    """Rows of empty cells under the header may be cycles in which nothing was read."""
    while first_line - 1 > header_line and not source.head[first_line - 2].strip(source.delimiter + " \n"):
        first_line -= 1
    return first_line


def _misfit(labels: Sequence[Row], source: Cells, readings: Sequence[Row], width: int) -> Row | None:
    """Text above the readings that is not as wide as they are: a title, a wider header, or a mistake."""
    if not labels or source.delimiter == SPACES:
        return None
    line, cells = labels[-1]
    if len(cells) > width:
        return line, cells
    whole_numbers = all(re.fullmatch(r"-?[0-9]*", cell) for _, row in readings[:20] for cell in row[1:])
    split_decimals = source.delimiter == "," and whole_numbers and 2 * len(cells) >= width
    if split_decimals or _filled(cells) > max(width / 2, 1):
        mend = "give every column a name"
        if split_decimals:
            mend = "if the commas are decimal commas, save the file with semicolons or with decimal points"
        raise SetupError(
            f"line {line} names {len(cells)} column(s) but line {readings[0][0]} has {width} cells; {mend}"
        )
    return None
