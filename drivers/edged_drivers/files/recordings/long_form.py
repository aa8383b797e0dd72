"""A historian's export, with a row for each reading: time, tag, value and perhaps quality."""

import re
from array import array
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from edged_drivers.errors import SetupError
from edged_drivers.files.recordings.body import Batch
from edged_drivers.files.recordings.holds import UNKNOWN
from edged_drivers.files.recordings.names import TEXT_MARK, find_column, name_key, without_unit
from edged_drivers.files.recordings.numbers import NumberColumn, is_number, word_value
from edged_drivers.files.recordings.options import DEFAULT_OPTIONS, RecordingOptions
from edged_drivers.files.recordings.pivot import pivot
from edged_drivers.files.recordings.quality import GOOD, RATING, good_qualities, is_rating, names_trend_flags
from edged_drivers.files.recordings.series import Labels, choose_keys, looks_mixed
from edged_drivers.files.recordings.timeline import Floats

MOST_READINGS = 20_000_000

_TAG = re.compile(
    r"(tag|var|sensor|point|variable|metric|channel|signal|item|parameter|entity|field|topic|node|datapoint)"
    r"(name|id|path|index)?|name|id|key|fqn"
)
_VALUE = re.compile(
    r"(tag|var|sensor|raw|real|numeric|v)?(value|val)|reading|wert|messwert|valeur|valor|state"
)
_QUALITY = re.compile(f"{RATING}|q|qc")
_MARKER = re.compile(r"\$\w+\$|([*=<-])\1.*[*=>-]{2}")


def names_long_form(name: str) -> bool:
    return bool(_VALUE.fullmatch(name_key(without_unit(name))))


@dataclass(frozen=True)
class LongColumns:
    tags: tuple[int, ...]
    values: tuple[int, ...]
    quality: int | None
    others: tuple[int, ...] = ()
    """Columns of text or codes, which may split a tag into several series."""
    unused: tuple[int, ...] = ()
    """Other columns of numbers."""


def holds_text(cells: Sequence[str]) -> bool:
    sample = [cell for cell in cells[:400] if cell.strip()][:40]
    written = [cell for cell in sample if word_value(cell) is None]
    return 2 * sum(not is_number(cell, with_unit=True) for cell in written) > len(sample)


def _holds_codes(cells: Sequence[str]) -> bool:
    return all(cell.strip().isdigit() for cell in cells) and 2 * len(set(cells)) <= len(cells)


def _vagueness(quality: str, first_cell: str) -> tuple[bool, bool, bool]:
    """Of several columns of quality, OPC's has the best-known codes, and a status may be anything."""
    return "status" in name_key(quality), "opc" not in name_key(quality), not is_rating(first_cell)


def find_long_columns(
    names: Sequence[str],
    first: Batch,
    times: Collection[int],
    ignored: Collection[int],
    options: RecordingOptions = DEFAULT_OPTIONS,
) -> LongColumns | None:
    """The columns of the long form, if the file is in it."""
    tags = [find_column(names, name, "--tag-column") for name in options.tag_column]
    values = sorted({find_column(names, name, "--value-column") for name in options.value_column})
    if options.wide or not (times or tags):
        return None
    taken = {*times, *ignored, *tags, *values}
    free = [column for column, name in enumerate(names) if column not in taken and name[:1] != TEXT_MARK]

    def named(pattern: re.Pattern[str]) -> list[int]:
        return [column for column in free if pattern.fullmatch(name_key(without_unit(names[column])))]

    quality = min(
        named(_QUALITY), key=lambda column: _vagueness(names[column], first.columns[column][0]), default=None
    )
    if options.quality_column and ("*" not in options.quality_column or options.quality_column in names):
        quality = find_column(names, options.quality_column, "--quality-column")
    # Niagara's trend flags say how a row was logged, and never of which series it is.
    free = [c for c in free if c != quality and any(first.columns[c]) and not names_trend_flags(names[c])]
    if len(free) > 20 and not tags:
        return None
    texts = [column for column in free if holds_text(first.columns[column])]
    # Under a tag's heading, words such as Open or #rejects are names too.
    texts += [c for c in named(_TAG) if c not in texts and not any(map(is_number, first.columns[c][:40]))]
    codes = [column for column in free if _holds_codes(first.columns[column])]
    stamps = list(zip(*(first.columns[column] for column in times), strict=True))
    repeating = [
        c for c in named(_TAG) if 2 * max(len(set(first.columns[c])), len(set(stamps))) <= len(stamps)
    ]
    named_tags = [column for column in named(_TAG) if column in (*texts, *codes, *repeating)]
    flags = [column for column in free if not any(map(is_number, first.columns[column][:40]))]
    numeric = [column for column in free if column not in texts and column not in named_tags]
    named_values = sorted(named(_VALUE), key=lambda column: column in texts)[:1]
    if tags:
        return LongColumns(tuple(tags), tuple(values or named_values or numeric), quality)
    if named_tags and (values or (named_values and len(set(numeric) - {*codes, *flags}) <= 3)):
        tag = min(named_tags, key=lambda column: (column not in texts, -len(set(first.columns[column]))))
        values = values or named_values
    elif texts and len(values := values or numeric) == 1:
        if quality is None and len(texts) > 1 and GOOD.fullmatch(first.columns[texts[-1]][0].strip().lower()):
            quality = texts.pop()
        # Without telling names, tags are what keeps changing from one row to the next.
        tag = next((column for column in named_tags if column in texts), texts[0])
        cells = first.columns[tag]
        changes = sum(map(str.__ne__, cells, cells[1:]))
        if tag not in named_tags and not (2 * changes > len(cells) >= 2 * len(set(cells))):
            return None
    else:
        return None
    others = tuple(column for column in [*texts, *codes] if column != tag and column not in values)
    return LongColumns((tag,), tuple(values), quality, others, tuple(c for c in numeric if c not in values))


class LongReadings:
    def __init__(
        self,
        columns: LongColumns,
        names: Sequence[str],
        first: Batch,
        decimal: str | None,
        options: RecordingOptions = DEFAULT_OPTIONS,
    ) -> None:
        if not columns.values:
            raise SetupError("no column of values is left; name one with --value-column")
        self._columns = columns
        self._names = [name or f"x{column + 1}" for column, name in enumerate(names)]
        self._options = options
        self._readers = {
            column: NumberColumn(repr(self._names[column]), first.columns[column], decimal, options.decimal)
            for column in columns.values
        }
        quality = () if columns.quality is None else (columns.quality,)
        self._labels = {column: Labels() for column in (*columns.tags, *columns.others, *quality)}
        self._values = array("d")

    def add(self, batch: Batch) -> None:
        if len(self._values) + len(batch.lines) > MOST_READINGS:
            raise SetupError(
                f"over the limit of {MOST_READINGS:,} rows of tag and value; export a column for each tag"
            )
        for column, labels in self._labels.items():
            labels.add(batch.columns[column])
        tags = list(zip(*(batch.columns[column] for column in self._columns.tags), strict=True))
        block = [reader.parse(batch.columns[c], batch.lines, tags) for c, reader in self._readers.items()]
        self._values.frombytes(np.column_stack(block).tobytes())

    def finish(self, times: Floats | None, notes: list[str]) -> tuple[list[str], Floats, Floats]:
        """The sensors, a column of values for each, and the time of each row. Nothing is filled in."""
        columns = self._columns
        values = np.frombuffer(self._values).reshape(-1, len(self._readers))
        for reader in self._readers.values():
            notes.extend(reader.notes())
        keys = {column: labels.key(self._names[column]) for column, labels in self._labels.items()}
        tag = keys[columns.tags[-1]]
        markers = np.array([bool(_MARKER.fullmatch(text)) for text in tag.texts])
        if markers.any():
            example = tag.texts[int(markers.argmax())]
            notes.append(
                f"{markers[tag.of_row].sum():,} row(s) are markers, such as {example!r}, and no readings"
            )
        tagged = ~markers[tag.of_row] & (tag.of_row != self._labels[columns.tags[-1]].numbers.get("", -1))
        if times is None or not (usable := tagged & np.isfinite(times)).any():
            raise SetupError(
                "the rows are time, tag and value, but no time can be read; see --time-column and --date-order"
            )
        if untimed := np.count_nonzero(tagged & ~usable):
            notes.append(f"{untimed:,} reading(s) have no readable time and are left out")
        order = np.flatnonzero(usable)[np.argsort(times[usable], kind="stable")]
        values, times = values[order], times[order]
        keys = {column: key.rows(order) for column, key in keys.items()}
        if len(self._readers) == 1:
            values[np.isnan(values)] = UNKNOWN
        if columns.quality is not None:
            quality = keys[columns.quality]
            seen, of_row = np.unique(quality.of_row, return_inverse=True)
            good = good_qualities([quality.texts[n] for n in seen], quality.name, self._options.good_quality)
            bad = ~np.array(good)[of_row]
            values[bad] = UNKNOWN
            if bad.any():
                notes.append(f"{bad.sum():,} reading(s) are not of good quality and count as missing")
        chosen = choose_keys(
            [keys[c] for c in columns.tags], [keys[c] for c in columns.others], times, values, notes
        )
        for column in columns.unused:
            if keys.get(column) not in chosen:
                notes.append(
                    f"the rows are read as time, tag and value, so column {self._names[column]!r} is left out"
                )
        if looks_mixed(chosen, times, values[:, 0]):
            raise SetupError(
                "readings of one tag share their time stamps and lie at different levels, so they are several "
                "series; name the columns that tell them apart with --tag-column"
            )
        fields = [self._names[column] for column in columns.values]
        return pivot(chosen, fields, values, times, not self._options.period, notes)
