"""Units and descriptions, from the files that have them to an alarm's message."""

import numpy as np
import pytest

from edged import Model
from edged.config.load import load_config
from edged_drivers.files.recordings import read_recording
from tests.support.daemon import config_text, edged, json_lines

ROWS = "".join(f"2026-03-01 08:00:{second:02},{60 + second % 2},{4 + second % 3}\n" for second in range(20))


@pytest.mark.parametrize(
    ("header", "captions"),
    [
        ("time,oil,flow\n", {}),
        ("time,oil,flow\n,°C,l/s\n", {"oil": ("°C", ""), "flow": ("l/s", "")}),
        ("time,oil,flow\n,[°C],-\n", {"oil": ("°C", "")}),
        ("time,Oil [°C],flow (left)\n", {"oil": ("°C", "")}),
        (
            "time,oil,flow\n,Sump oil,Cooling water\n,°C,l/s\n",
            {"oil": ("°C", "Sump oil"), "flow": ("l/s", "Cooling water")},
        ),
        ("TIMESTAMP,oil,flow\nTS,°C,l/s\n,Avg,Avg\n", {"oil": ("°C", ""), "flow": ("l/s", "")}),
    ],
)
def test_a_recordings_header_keeps_its_units_and_descriptions(tmp_path, header, captions):
    (tmp_path / "rows.csv").write_text(header + ROWS)
    assert read_recording(tmp_path / "rows.csv").arranged(["flow", "oil"]).captions == captions


def test_they_reach_a_replays_messages(tmp_path):
    Model.gaussian(np.array([50, 5]), np.ones(2), {"hot": [9, 0]}, sensors=["oil", "flow"]).save(
        tmp_path / "m"
    )
    (tmp_path / "rows.csv").write_text("time,oil,flow\n,Sump oil,Cooling water\n,°C,l/s\n" + ROWS)
    options = "--model", "m", "--budget", "2", "--false-alarm-every", "100", "--json"
    event = json_lines(edged("replay", "rows.csv", *options, cwd=tmp_path).stdout)[0]
    assert "oil (Sump oil) is high at 60.0 °C" in event["message"]


def test_an_imported_map_brings_them_into_the_config(tmp_path):
    (tmp_path / "map.csv").write_text(
        "Name,Register,Type,Unit,Description\noil,40001,INT16,0.1 °C,Sump oil\n"
    )
    edged("import", "map.csv", "--out", "list.csv", cwd=tmp_path)
    config = config_text({}, {"plc": {"driver": "modbus-tcp", "host": "127.0.0.1"}})
    (tmp_path / "edged.toml").write_text(config + '[[sensor_lists]]\nfile = "list.csv"\n')
    assert load_config(tmp_path / "edged.toml").catalogue.sensors == {"oil": ("°C", "Sump oil", None)}
