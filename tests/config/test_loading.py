from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged import Model
from edged.config.budget import budget_of, budget_warnings
from edged.config.load import load_config
from edged.config.model import build_model
from edged.errors import InputError
from edged.learning.fit import fit_model
from edged_drivers.shared.text.durations import format_duration, parse_duration
from tests.support.daemon import edged

SOURCE = '[sources.bus]\ndriver = "modbus-rtu"\ndevice = "tty"\nbaud = 9600\n'
SENSORS = '[[sensors]]\nname = "température"\naddress = 0\n[[sensors]]\nname = "flow"\naddress = 50\n'
MAP = "Tag,Slave ID,Register,Data Type,Scale,Unit,Mean,SD\n"
MAP += "level,2,40001,REAL,0.5,m,3.5,0.25\nflow,3,30011,INT,,l/s,7,1\n"


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **files):
        for name, content in files.items():
            (tmp_path / f"{name}.csv").write_text(content, encoding=encoding)
        (tmp_path / "press.toml").write_text(text, encoding=encoding)
        return load_config(tmp_path / "press.toml")

    return load


def test_the_shortest_config_is_a_source_and_its_sensors(load, tmp_path):
    config = load(SOURCE + SENSORS)
    assert (config.monitor.name, budget_of(config).typical_reads, build_model(config)) == ("press", 2, None)
    assert config.sources["bus"].settings.device == tmp_path / "tty"


def test_every_mistake_is_reported_in_one_pass_by_key(tmp_path):
    (tmp_path / "bad.toml").write_text(
        '[monitor]\nname = "a/#"\nbudget = 9\ncycle = 100\nfalse_alarms_every = "1d"\n'
        + SOURCE
        + 'party = "N"\n[[sensors]]\nname = "a"\nsource = "buss"\naddress = 0\n'
        + '[[sensors]]\nname = "a"\naddress = 1\nmean = 1\nsd = 0\n[[sensors]]\nname = "b"\nadress = 2\n'
        + '[[modes]]\nname = "m"\nshift = { c = 1 }\n[[modes]]\nname = "m"\nshift = { a = 0 }\n[mqqt]\n'
    )
    done = edged("check", tmp_path / "bad.toml", "--json", status=2)
    assert done.stdout == ""
    for expected in (
        "bad.toml: 13 mistakes",
        "monitor.name: 'a/#' would break a topic",
        "monitor.budget: 9 reads a cycle is more than the 2 sensors",
        "monitor.cycle: 100 is not a duration",
        'monitor.false_alarms_every: unknown key; did you mean "false_alarm_every"?',
        'sources.bus.party: unknown key; did you mean "parity"?',
        "sensors[0].source: unknown source 'buss'",
        "sensors[1].name: duplicate name 'a'",
        "sensors[1].sd: must be greater than 0",
        'sensors[2].adress: unknown key; did you mean "address"?',
        "modes[0].shift.c: unknown sensor 'c'",
        "modes[1].name: duplicate name 'm'",
        "modes[1]: this mode changes nothing",
        'mqqt: unknown key; did you mean "mqtt"?',
    ):
        assert expected in done.stderr


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("version = 2\n" + SOURCE + SENSORS, "config format 1"),
        (SOURCE + SENSORS + "mean = 1\nsd = 1\n", "no mean and sd"),
        (SOURCE + SENSORS + "scale = 0,5\n", "decimal point"),
        ("[monitor]\ncycle = 100ms\n", "in quotes"),
        ('[monitor]\nfalse_alarm_every = "2s"\n' + SOURCE + SENSORS, "2 cycles"),
        ('[monitor]\nmodel = "absent"\n' + SOURCE + SENSORS, "no file"),
        (SOURCE + '[sensors]\nname = "a"\n', "double brackets"),
        (SOURCE.replace("modbus-rtu", "modbus") + SENSORS, "did you mean"),
        ("a = " + "[" * 5000, "nested"),
        (SOURCE + SENSORS + '[[modes]]\nname = "unknown"\nshift = { flow = 1 }\n', "another name"),
    ],
)
def test_a_mistake_is_explained(load, text, complaint):
    with pytest.raises(InputError, match=complaint):
        load(text)


ANYTHING = st.sampled_from(
    ["1", "-1", "true", '""', '"x"', "[]", "[1]", "{}", "[{}]", "{ a = [] }", "nan", "1e308"]
)
PLACES = st.sampled_from(
    [
        *(
            "monitor",
            "monitor.budget",
            "monitor.name",
            "mqtt",
            "mqtt.url",
            "sources",
            "sources.b",
            "sources.b.driver",
        ),
        *("sensors", "sensor_lists", "modes", "mode_lists", "patterns", "suspend", "web.port", "version"),
    ]
)


@given(st.dictionaries(PLACES, ANYTHING, max_size=4))
def test_a_value_of_the_wrong_shape_is_an_error_and_no_crash(tmp_path_factory, entries):
    path = tmp_path_factory.getbasetemp() / "shapes.toml"
    path.write_text("".join(f"{key} = {value}\n" for key, value in entries.items()))
    with pytest.raises(InputError):
        load_config(path)


@given(st.floats(1e-3, 1e9))
def test_a_formatted_duration_parses_back(seconds):
    assert parse_duration(format_duration(seconds)) == pytest.approx(seconds, rel=0.006)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encoding_and_letter_case_make_no_difference(load, encoding):
    plain = load(SOURCE + SENSORS)
    loud = (
        (SOURCE + SENSORS)
        .replace("driver", "Driver")
        .replace("modbus-rtu", "Modbus-RTU")
        .replace("\n", "\r\n")
    )
    assert load(loud.replace("[[sensors", "[[Sensors"), encoding).sources == plain.sources


@pytest.mark.parametrize("european", [False, True])
def test_sensors_and_modes_come_from_a_register_map(load, european):
    files = {
        "map": MAP,
        "long": "Mode,Sensor,Shift\nleak,LEVEL,-1.5\nleak,flow,2\n",
        "wide": "mode,level,flow\njam,,1.5\n",
    }
    if european:
        files = {
            name: "Plant 7\n\n" + text.replace(",", ";").replace(".", ",") for name, text in files.items()
        }
    lists = '[[sensor_lists]]\nfile = "map.csv"\nscale = 10\n'
    lists += '[[mode_lists]]\nfile = "long.csv"\n[[mode_lists]]\nfile = "wide.csv"\n'
    config = load(SOURCE + lists, "utf-16" if european else "utf-8", **files)
    written = load(
        SOURCE
        + '[[sensors]]\nname = "level"\nunit_id = 2\nregister = 40001\ntype = "float32"\nscale = 0.5\n'
        + "mean = 3.5\nsd = 0.25\n"
        + '[[sensors]]\nname = "flow"\nunit_id = 3\nregister = 30011\ntype = "int16"\nscale = 10\nmean = 7\nsd = 1\n'
        + '[[modes]]\nname = "leak"\nshift = { level = -1.5, flow = 2 }\n'
        + '[[modes]]\nname = "jam"\nshift = { flow = 1.5 }\n'
    )
    assert [p.span() for p in config.sources["bus"].points] == [
        p.span() for p in written.sources["bus"].points
    ]
    assert [p.scale for p in config.sources["bus"].points] == [0.5, 10]
    assert build_model(config).fingerprint() == build_model(written).fingerprint()


@pytest.mark.parametrize(
    ("text", "complaint"),
    [(MAP.replace("Scale", "Scal"), 'did you mean "scale"'), (MAP.replace("0.25", "0"), "map.csv:2.sd")],
)
def test_a_mistake_in_a_register_map_names_its_place(load, text, complaint):
    with pytest.raises(InputError, match=complaint):
        load(SOURCE + '[[sensor_lists]]\nfile = "map.csv"\n', map=text)


def test_a_fitted_model_is_matched_by_name_and_a_mismatch_is_explained(load, tmp_path):
    healthy = np.random.default_rng(0).normal([5, 80], 1, (400, 2))
    model = fit_model(["Flow", "température"], [healthy], period=1.0).model
    model.save(tmp_path / "m")
    text = (
        '[monitor]\nmodel = "m"\n'
        + SOURCE
        + SENSORS
        + '[[modes]]\nname = "hot"\nshift = { "température" = 2 }\n'
    )
    built = build_model(load(text))
    assert (built.sensors, built.modes[0].sensors.tolist()) == (("flow", "température"), [1])
    with pytest.raises(InputError, match="sample period of 1s, but the cycle is 100ms"):
        build_model(load(text.replace("[monitor]", '[monitor]\ncycle = "100ms"')))
    replace(model, sensors=("flow", "level")).save(tmp_path / "m")
    with pytest.raises(InputError, match="config lacks 'level' and the model lacks 'température'"):
        build_model(load(text))
    Model.gaussian([1, 2], [1, 1]).save(tmp_path / "m")
    assert build_model(load(text)).sensors == ("température", "flow")


def test_patterns_make_modes_over_a_grid_of_sensors(load):
    sensors = "".join(f'[[sensors]]\nname = "t{n}"\naddress = {n}\nmean = 0\nsd = 1\n' for n in range(24))
    patterns = '[[patterns]]\nkind = "splines"\ncolumns = 6\npatches = [3, 2]\nseverity = "high"\n'
    model = build_model(
        load(SOURCE + sensors + patterns + '[[patterns]]\nkind = "per-sensor"\nsensors = ["t3"]\n')
    )
    assert (len(model.modes), model.modes[0].severity, model.mode_names[-1]) == (7, "high", "t3_high")


@pytest.mark.parametrize(
    ("budget", "warns"), [("2", True), ("1", False), ('"80ms"', True), ('"35ms"', False)]
)
def test_a_budget_that_cannot_fit_the_cycle_is_warned_of(load, budget, warns):
    config = load(f'[monitor]\ncycle = "40ms"\nbudget = {budget}\n' + SOURCE + SENSORS)
    assert any("cannot fit" in warning for warning in budget_warnings(config, budget_of(config))) == warns


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ("controls = true", "needs a token"),
        ('token = "hunter2"', "8 to 512"),
        ('token = "hunter2 hunter2"', "no space"),
        ('token = "hunter2hunter2"\ntoken_env = "hunter2"', "given twice"),
    ],
)
def test_a_bad_token_is_refused_and_not_repeated(load, keys, complaint):
    with pytest.raises(InputError, match=complaint) as refusal:
        load(f"[web]\n{keys}\n{SOURCE}{SENSORS}")
    assert "hunter2" not in str(refusal.value)
