"""Time and memory to read a million rows by 50 columns, against NumPy's reader of plain numbers."""

import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from edged_drivers.files.recordings import read_recording

ROWS, COLUMNS, DISTINCT_ROWS = 1_000_000, 50, 5000


def write(path: Path, empty: float, separator: str, decimal: str) -> None:
    random = np.random.default_rng(0)
    cells = np.char.mod("%.4f", random.normal(50, 10, (DISTINCT_ROWS, COLUMNS)))
    cells[random.random(cells.shape) < empty] = ""
    rows = [separator.join(row).replace(".", decimal) for row in cells.tolist()]
    with path.open("w") as file:
        print("time", *(f"sensor_{column}" for column in range(COLUMNS)), sep=separator, file=file)
        for start in range(0, ROWS, DISTINCT_ROWS):
            stamps = np.datetime_as_string(
                np.datetime64("2024-01-01T00:00:00") + (start + np.arange(len(rows))).astype("m8[s]")
            )
            file.writelines(f"{stamp}{separator}{row}\n" for stamp, row in zip(stamps, rows, strict=True))


def measure(path: Path, with_numpy: bool) -> tuple[float, float]:
    """CPU seconds, and the process's peak resident megabytes."""
    start = time.process_time()
    if with_numpy:
        values = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, COLUMNS + 1))
    else:
        values = read_recording(path).values
    assert values.shape == (ROWS, COLUMNS)
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    forms = {"plain": (0.0, ",", "."), "80% empty": (0.8, ",", "."), "decimal commas": (0.0, ";", ",")}
    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh,
    ):
        path = Path(folder) / "recording.csv"
        reference = 0.0
        for name, form in forms.items():
            write(path, *form)
            reference = reference or fresh.apply(measure, (path, True))[0]
            seconds, megabytes = fresh.apply(measure, (path, False))
            print(
                f"{name}: {seconds:.1f} s, {seconds / reference:.1f} times np.loadtxt on the plain file; "
                f"peak {megabytes:.0f} MB"
            )


if __name__ == "__main__":
    main()
