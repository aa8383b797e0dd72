"""What browsing finds, as a sensor list."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence

from edged_drivers.files.recordings import spreadsheet_text
from edged_drivers.shared.text.wording import one_line

LONGEST_TEXT = 200
LONGEST_NAME = 90
"""Leaves room, within a config's limit, for the number that tells namesakes apart."""


class Listing:
    def __init__(self, keys: Sequence[str]) -> None:
        self.rows: list[tuple[str, ...]] = []
        self.passed_over: Counter[str] = Counter()
        self._keys = (*keys, "unit", "description")
        self._names: Counter[str] = Counter()

    def add(self, path: Sequence[str], cells: Sequence[str], unit: str = "", description: str = "") -> None:
        """A sensor is named by its path, and `cells` are its values for the keys."""
        if any(cell != " ".join(cell.split()) or not cell.isprintable() for cell in cells):
            self.passed_over["named with spacing that a list cannot keep; write them under [[sensors]]"] += 1
            return
        words = (re.sub(r"[^\w.\[\]-]+", "_", part.replace("/", ".")).strip("_") for part in path)
        name = stem = ".".join(filter(None, words))[-LONGEST_NAME:].lstrip(".[]-") or "sensor"
        while self._names[name.casefold()]:
            self._names[stem.casefold()] += 1
            name = f"{stem}_{self._names[stem.casefold()]}"
        self._names[name.casefold()] = 1
        # Some servers repeat a variable's name as its description.
        description = "" if description.strip() == path[-1] else description
        self.rows.append((name, *cells, one_line(unit, LONGEST_TEXT), one_line(description, LONGEST_TEXT)))

    def as_csv(self) -> str:
        """Without the columns that no sensor uses."""
        header = ("name", *self._keys)
        used = [n for n in range(len(header)) if any(row[n] for row in self.rows)]
        text = io.StringIO()
        # Quoted, or a spreadsheet may split a node id at its semicolon.
        writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
        for row in (header, *self.rows):
            writer.writerow(row[n] if header[n] == "index" else spreadsheet_text(row[n]) for n in used)
        return text.getvalue()
