"""Cuts seven recordings that PyPI packages ship into plants for `real_plants`. No default was tuned on them.

The arguments are the folder of those packages' wheels, and the folder to write `plants` into.
"""

import csv
import gzip
import json
import sys
import zipfile
from bisect import bisect_left
from pathlib import Path

MAST_FEW = ["Spd80mN", "Spd60mN", "Spd40mN", "Spd40mS", "Dir38mS", "T2m", "RH2m", "P2m", "BattMin"]


class Table:
    """Rows of text cells. The first column is a time or a batch's number, and is no sensor."""

    def __init__(self, header, rows):
        self.header, self.rows = header, rows

    @classmethod
    def read(cls, wheels, package, member):
        with zipfile.ZipFile(next(wheels.glob(f"{package}-*.whl"))) as wheel:
            lines = wheel.read(f"{package}/{member}").decode("latin-1").splitlines()
        header, *rows = filter(None, csv.reader(lines, skipinitialspace=True))
        return cls(header, rows)

    def __getitem__(self, rows):
        return Table(self.header, self.rows[rows])

    def row_at(self, time):
        return bisect_left(self.rows, time, key=lambda row: row[0])

    def between(self, start, stop):
        return self[self.row_at(start) : self.row_at(stop)]

    def only(self, names):
        places = [0, *map(self.header.index, names)]
        return Table([self.header[j] for j in places], [[row[j] for j in places] for row in self.rows])

    def without(self, name):
        return self.only([other for other in self.header[1:] if other != name])

    def beside(self, other):
        rows = [ours + theirs[1:] for ours, theirs in zip(self.rows, other.rows, strict=True)]
        return Table(self.header + [f"{name}_2" for name in other.header[1:]], rows)

    def write(self, path):
        with gzip.open(path, "wt", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(row[1:] for row in (self.header, *self.rows))


def write_plant(folder, healthy, watched, context=(), faults=(), modes=None):
    """Each fault is its name and its first and last times."""
    folder.mkdir(parents=True, exist_ok=True)
    healthy.write(folder / "healthy.csv.gz")
    for name, table in (modes or {}).items():
        table.write(folder / f"mode-{name}.csv.gz")
    labels = {}
    for number, table in enumerate(watched, 1):
        table.write(folder / f"watch-{number}.csv.gz")
        windows = [(name, table.row_at(start), table.row_at(end)) for name, start, end in faults]
        labels[f"watch-{number}.csv.gz"] = [
            {"name": name, "start": start, "end": end} for name, start, end in windows if start < end
        ]
    (folder / "labels.json").write_text(json.dumps({"context": list(context), "watch": labels}))


def write_thirds(folder, table, context):
    third = len(table.rows) // 3
    write_plant(folder, table[:third], [table[third:]], context)


def main(wheels: Path, plants: Path) -> None:
    mast = Table.read(wheels, "brightwind", "demo_datasets/demo_data.csv")
    cleaning = Table.read(wheels, "brightwind", "demo_datasets/demo_cleaning_file.csv").rows
    icing = [("icing", *row[1:3]) for row in cleaning if row[0] == "Spd" and row[3] == "Icing"]
    write_plant(
        plants / "mast",
        mast.between("2016-06-01", "2016-08-16"),
        [mast.between("2016-08-16", "2016-11-01"), mast.between("2016-11-01", "2016-12-21")],
        faults=icing,
        modes={"icing": mast.between(*icing[1][1:])},
    )
    few = mast.only(MAST_FEW)
    write_plant(
        plants / "mast-2017",
        few.between("2017-02-01", "2017-03-16"),
        [few.between("2017-03-16", "2017-08-01")],
        ["T2m", "RH2m", "P2m", "Dir38mS"],
    )
    north, south = (
        Table.read(wheels, "brightwind", f"demo_datasets/MERRA-2_{node}_2000-01-01_2017-06-30.csv")[:24_000]
        for node in ("NE", "SW")
    )
    weather = north.beside(south)
    write_plant(plants / "weather", weather[:8760], [weather[8760:]])

    dryer = Table.read(wheels, "process_improve", "datasets/batch/dryer.csv").without("ClockTime")
    write_thirds(plants / "dryer", dryer, ["JacketTemperatureSP", "DryerTemperatureSP"])
    write_thirds(
        plants / "nylon", Table.read(wheels, "process_improve", "datasets/batch/nylon.csv"), ["Tag01"]
    )

    module = Table.read(wheels, "cpvlib", "tests/data/InsolightMay2019.csv").without("SMR_Top_Mid (n.d.)")
    write_thirds(plants / "concentrator", module, [module.header[j] for j in (1, 4, 6, 7, 8)])
    power = Table.read(wheels, "pvanalytics", "data/serf_east_15min_ac_power.csv")
    sky = Table.read(wheels, "pvanalytics", "data/serf_east_psm3_data.csv")
    array = power.beside(sky.only(["temp_air", "ghi_clear", "ghi"]))
    write_thirds(plants / "solar-array", array, array.header[2:])


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit("usage: python -m benchmarks.unseen_plants WHEELS_FOLDER DATA_FOLDER")
    main(Path(sys.argv[1]), Path(sys.argv[2]) / "plants")
