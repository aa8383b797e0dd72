"""The journal as people read it."""

import csv
import sys
from collections.abc import Iterable, Mapping
from typing import Any

from edged.alarms.answers import Answer
from edged.text import printable
from edged_drivers.files.recordings import spreadsheet_text

EVENT_COLUMNS = (
    *("seq", "time", "monitor", "alarm", "kind", "event", "state", "mode", "confidence", "severity"),
    *("cycle", "onset_cycle", "sensors", "source", "device", "by", "message", "id", "accepted", "advice"),
    "asset",
)
COMMAND_COLUMNS = (
    *("received", "via", "by", "action", "alarm", "relearn", "ok", "error", "id"),
    *("mode", "answer", "in_force", "asset", "sensors"),
)

Record = Mapping[str, Any]


def event_line(event: Record) -> str:
    when = f"{event['time']}  " if event["time"] else ""
    message = printable(event["message"])
    return f"{when}cycle {event['cycle']:<7} {event['alarm'][:8]}  {event['event']:<12} {message}"


def _command_line(record: Record) -> str:
    outcome = "done" if record["ok"] else f"refused: {record['error']}"
    if record["ok"] and "in_force" in record:
        outcome = f"answer {record['answer']}, {'in force' if record['in_force'] else 'withdrawn'}"
    subject = record.get("answer") if record["action"] == "forget" else record["alarm"]
    words = [record["received"], record["via"], record["by"], record["action"], subject, record.get("mode")]
    scope = [record.get("asset"), ", ".join(record.get("sensors", ()))]
    return printable(" ".join(filter(None, [*words, *scope, outcome])))


def with_answers(records: Iterable[Record], in_force: Iterable[Answer]) -> list[Record]:
    """Marks the commands whose answers are in force. Any such answer that the records lack goes first."""
    answers, marked, listed = {answer.answer: answer for answer in in_force}, [], set()
    for record in records:
        # An answer that was given again is marked only once.
        if record["ok"] and record["action"] in ("accept", "label") and record["answer"] not in listed:
            listed.add(record["answer"])
            record = {**record, "in_force": record["answer"] in answers}
        marked.append(record)
    return [*(_as_command(one) for one in answers.values() if one.answer not in listed), *marked]


def _as_command(one: Answer) -> Record:
    given = {"received": one.time, "via": one.via, "by": one.by, "id": "", "action": one.action}
    outcome = {"ok": True, "error": None, "mode": one.mode, "answer": one.answer, "in_force": True}
    return {**given, "alarm": one.alarm, "relearn": False, **outcome}


def print_lines(records: Iterable[Record], commands: bool) -> None:
    for record in records:
        print(_command_line(record) if commands else event_line(record))


def print_csv(records: Iterable[Record], commands: bool) -> None:
    columns = COMMAND_COLUMNS if commands else EVENT_COLUMNS
    # All text is quoted, so that a spreadsheet that splits at semicolons starts no cell inside it.
    writer = csv.writer(sys.stdout, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(columns)
    writer.writerows([_cell(column, record.get(column)) for column in columns] for record in records)


def _cell(column: str, value: object) -> object:
    if isinstance(value, list):
        value = ", ".join(value)
    return spreadsheet_text(value) if isinstance(value, str) and column not in ("time", "received") else value
