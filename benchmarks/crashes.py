"""Kills the daemon 200 times while alarms are answered and the broker stops and starts, and checks what is left."""

import sys
import tempfile
from pathlib import Path

from tests.support.crashes import check_answers, check_delivery, crash_repeatedly


def main(kills: int = 200) -> None:
    with tempfile.TemporaryDirectory() as folder:
        journal, heard, operator = crash_repeatedly(Path(folder), kills)
        answers = f"{len(operator.confirmed)} answers confirmed, {operator.cut_short} cut short by a kill"
        print(f"{answers}, {len(operator.complaints)} lost or not taken back")
        check_answers(Path(folder), journal, operator)
    missing = {event["id"] for event in journal} - {event["id"] for event in heard}
    print(f"{kills} kills: {len(journal)} events journalled, {len(missing)} not delivered")
    check_delivery(journal, heard)
    print(f"all in order; {len(heard) - len(journal)} repeats, each with its first id")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
