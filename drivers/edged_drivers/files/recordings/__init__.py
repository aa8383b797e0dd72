"""Recordings, tables and text as people have them: the one place where such files are read."""

from edged_drivers.files.recordings.names import name_key
from edged_drivers.files.recordings.options import RecordingOptions, TableOptions
from edged_drivers.files.recordings.reader import read_recording
from edged_drivers.files.recordings.recording import Recording, align_recordings
from edged_drivers.files.recordings.table import Table, TableRow, read_table
from edged_drivers.files.recordings.text import decode_text
from edged_drivers.files.recordings.writer import RecordingWriter, spreadsheet_text

__all__ = [
    "Recording",
    "RecordingOptions",
    "RecordingWriter",
    "Table",
    "TableOptions",
    "TableRow",
    "align_recordings",
    "decode_text",
    "name_key",
    "read_recording",
    "read_table",
    "spreadsheet_text",
]
