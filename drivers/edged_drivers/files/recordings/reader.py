"""Reading a recording, a batch of rows at a time, so that memory holds little more than the result."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from edged_drivers.camera import is_video, read_video
from edged_drivers.errors import SetupError
from edged_drivers.files.recordings.body import Body
from edged_drivers.files.recordings.cells import Cells, open_table
from edged_drivers.files.recordings.header import captions, find_header
from edged_drivers.files.recordings.holds import at_period, fill_holds, holding_columns
from edged_drivers.files.recordings.long_form import LongReadings, find_long_columns
from edged_drivers.files.recordings.markers import blank_declared
from edged_drivers.files.recordings.names import TEXT_MARK, find_column, matching_columns
from edged_drivers.files.recordings.numbers import usual_decimal
from edged_drivers.files.recordings.options import RecordingOptions
from edged_drivers.files.recordings.pivot import seldom_logged
from edged_drivers.files.recordings.recording import Recording, generated_names
from edged_drivers.files.recordings.text import TextFile
from edged_drivers.files.recordings.timeline import Floats, Timeline, sample_period, time_order
from edged_drivers.files.recordings.wide_form import SAMPLE_CELLS, WideReadings, keep_columns
from edged_drivers.files.recordings.workbook import Sheet

Progress = Callable[[float], None]


def read_recording(
    path: Path | str,
    ignore: Collection[str] = (),
    progress: Progress | None = None,
    sensors: Sequence[str] = (),
    options: RecordingOptions | None = None,
) -> Recording:
    """Read a table of readings or a video, leaving out the columns named in `ignore`.

    `progress` is called now and then with the fraction done. In a video, the pixels and cells that `sensors`
    names are measured; by default every pixel. Raises SetupError, naming the file and line.
    """
    path = Path(path)
    if is_video(path):
        video = read_video(path, sensors, progress)
        return Recording(tuple(video.names), True, video.values, None, video.period, tuple(video.notes), path)
    options = options or RecordingOptions()
    with open_table(path, options) as file:
        try:
            return _read(file, ignore, progress or (lambda _: None), set(sensors), options)
        except SetupError as error:
            if str(error).startswith(str(path)):
                raise
            raise SetupError(f"{path}: {error}") from None


def _matching(names: Sequence[str], ignore: Collection[str]) -> dict[int, str]:
    """The columns to ignore, each with the name that asked for it."""
    return {column: asked for asked in ignore for column in matching_columns(names, asked)}


def _final_names(names: Sequence[str]) -> list[str]:
    return [
        name.removeprefix(TEXT_MARK) if name.startswith(TEXT_MARK) else " ".join(name.split()) or generated
        for name, generated in zip(names, generated_names(len(names)), strict=True)
    ]


def _read(
    file: TextFile | Sheet,
    ignore: Collection[str],
    progress: Progress,
    sensors: Collection[str],
    options: RecordingOptions,
) -> Recording:
    notes = list(file.notes)
    source = Cells(file, True, options)
    header = find_header(source, notes, options.header_row)
    body = Body(source, header, notes)
    batches = body.batches()
    first = next(batches, None)
    if first is None:
        raise SetupError("there are no rows of readings under the header")
    depth = max(SAMPLE_CELLS // header.width, 2)
    decimal = usual_decimal((cell for cells in first.columns for cell in cells[:depth]), source.delimiter)
    decimal = options.decimal or decimal
    labels = header.names or [""] * header.width
    skipped = _matching(labels, ignore)
    timeline = Timeline(header, first, decimal, options)
    readings: LongReadings | WideReadings
    if long_columns := find_long_columns(labels, first, timeline.columns, skipped, options):
        readings = LongReadings(long_columns, labels, first, decimal, options)
    else:
        columns = [c for c in range(header.width) if c not in timeline.columns and c not in skipped]
        asked = {find_column(labels, name, "--value-column") for name in options.value_column}
        if not asked <= set(columns):
            raise SetupError("--value-column names a column that holds times, or that --ignore names")
        columns = sorted(asked) or columns
        readings = WideReadings(columns, labels, first, decimal, options, sensors)
    for batch in chain([first], batches):
        if not (batch := body.without_markers(batch, timeline.columns)).lines:
            continue
        timeline.add(batch)
        readings.add(batch)
        progress(file.fraction_read)

    body.finish()
    own_times = {} if long_columns else timeline.own_times()
    times, in_seconds = timeline.finish(notes)
    if own_times and isinstance(readings, WideReadings):
        names, values, times = readings.finish_each_by_own_time(own_times, notes)
    else:
        names, values, times = readings.finish(times, notes)
    has_header = any(names)
    names = _final_names(names)
    unwanted = _matching(names, [name for name in ignore if name not in skipped.values()])
    values = keep_columns(values, [column for column in range(len(names)) if column not in unwanted])
    names = [name for column, name in enumerate(names) if column not in unwanted]
    if not names or not len(values):
        raise SetupError("; ".join(["no column holds readings", *notes[:3]]))
    if (repeated := Counter(names).most_common(1)[0])[1] > 1:
        raise SetupError(f"{repeated[1]} columns are named {repeated[0]!r}; rename or ignore them")
    notes += blank_declared(names, values, options.invalid)
    period = None
    if times is not None and (times := _without_holes(times, notes)) is not None:
        order = time_order(times, notes)
        values, times = values[order], times[order]
        period = sample_period(times, notes) if in_seconds and not options.period else None
    progress(1.0)
    ignored = tuple(dict.fromkeys([*skipped.values(), *unwanted.values()]))
    times = times if in_seconds else None
    if long_columns and not options.on_change and (seldom := seldom_logged(names, values)):
        notes.append(f"{', '.join(seldom[:3])}: few readings; if only changes were logged, see --on-change")
    recording = Recording(tuple(names), has_header, values, times, period, tuple(notes), file.path, ignored)
    told = (
        {}
        if long_columns
        else {name: texts for name, texts in captions(header).items() if name and any(texts)}
    )
    return _with_holds(
        replace(recording, captions=dict(zip(_final_names(list(told)), told.values(), strict=True))), options
    )


def _with_holds(recording: Recording, options: RecordingOptions) -> Recording:
    values, times, notes = recording.values, recording.times, recording.notes
    for pattern in options.on_change:
        if not holding_columns(recording.names, [pattern]):
            notes += (f"--on-change {pattern!r} names none of its sensors",)
    holding = holding_columns(recording.names, options.on_change)
    all_hold = len(holding) == len(recording.names)
    if options.period and times is None:
        notes += (
            f"no times were found, so its rows are taken to be {options.period:g} s apart; see --time-column",
        )
    elif options.period and times is not None:
        values, times = at_period(values, times, options.period, every_row=all_hold)
    elif all_hold and times is not None:
        raise SetupError(
            "every sensor holds its value, so the rows have no period; give one, as in --period 10s"
        )
    held = fill_holds(values, holding)
    period = options.period or recording.period
    return replace(recording, values=values, times=times, period=period, notes=notes, held=held)


def _without_holes(times: Floats, notes: list[str]) -> Floats | None:
    known = np.isfinite(times)
    if known.all():
        return times
    row = int(known.argmin())
    notes.append(f"{np.count_nonzero(~known):,} row(s), from data row {row}, have no readable time")
    return np.interp(np.arange(len(times)), np.flatnonzero(known), times[known]) if known.any() else None
