"""Vendors' register maps: each is read rightly, or asked about, and no row is lost without a word."""

import csv
import io
import json
import re
import shlex
import struct

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edged.config.load import load_config
from edged_drivers.errors import SetupError
from edged_drivers.files.recordings import TableOptions
from edged_drivers.files.register_maps import MapOptions, import_map, sensor_list_text
from edged_drivers.files.register_maps.importer import MOST_ROWS
from tests.support.daemon import edged
from tests.support.libmodbus import LibmodbusDevice

CONFIG = '[sources.plc]\ndriver = "modbus-tcp"\nhost = "127.0.0.1"\nport = {}\ntimeout = "5s"\n'
CONFIG += '[[sensor_lists]]\nfile = "list.csv"\n'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("maps")


def imported(folder, text, **options):
    (folder / "map.csv").write_text(text.replace(" / ", "\n") + "\n")
    return import_map(folder / "map.csv", MapOptions(**options))


def points_of(folder, findings):
    """As the daemon would have them."""
    assert not findings.questions
    (folder / "list.csv").write_text(sensor_list_text(findings))
    (folder / "plant.toml").write_text(CONFIG.format(502))
    return load_config(folder / "plant.toml").sources["plc"].points


def brief(point):
    extras = point.model_dump(
        include={"order", "bit", "bit_count", "scale", "offset", "scale_address"}, exclude_defaults=True
    )
    return " ".join(
        map(str, [*point.location(), point.type_name(), *(f"{k}={v}" for k, v in extras.items())])
    )


READ = {
    "FC,Addr,Name / 04,0,a / 0x03/0x10,7,b / 2,9,c / 16,11,d": ["input 0 uint16", "holding 7 uint16", "discrete 9 bit"],
    "Name,Register / a,40001 / b,30011 / c,1": ["holding 0 uint16", "input 10 uint16", "coil 0 bit"],
    "Name,Address / a,400101 / b,010001": ["holding 100 uint16", "coil 10000 bit"],
    "Name,Address / a,4x0000 / b,3x0005 / c,0x0007": ["holding 0 uint16", "input 5 uint16", "coil 7 bit"],
    "Name,Address / a,%MW12 / b,%IW3": ["holding 12 uint16", "input 3 uint16"],
    "Name,Address / a,0010h / b,$1F / c,16#25": ["holding 16 uint16", "holding 31 uint16", "holding 37 uint16"],
    "Name,Address / a,2010 / b,201B": ["holding 8208 uint16", "holding 8219 uint16"],
    "Name,Register,Address,Type / a,301,300,FLOAT / b,311,310,INT64": ["holding 300 float32", "holding 310 int64"],
    "Name,Reference,Offset / a,30005,4 / b,30010,9 / c,30020,19": [
        "input 4 uint16", "input 9 uint16", "input 19 uint16",
    ],
    "Name,Address,FC,Type / a,0,4,float / b,1,3,U16": ["input 0 float32", "holding 1 uint16"],
    "Name,Address,Type / a,10-11,Signed / b,12~15,real": ["holding 10 int32", "holding 12 float64"],
    "Name,Address,Type,Length / a,1,Unsigned,4 / b,3,U16,2 / c,4,S32,4": [
        "holding 1 uint32", "holding 3 uint16", "holding 4 int32",
    ],
    "Name,Address,Type / Input registers / a,0,INT16U / Coils / b,0,BOOL": ["input 0 uint16", "coil 0 bit"],
    "Name,Address,Bit,Type / a,5,,WORD / b,,3,BOOL / c,,4-6,WORD": [
        "holding 5 uint16", "holding 5 bit bit=3", "holding 5 uint16 bit=4 bit_count=3",
    ],
    "Name,Address,Type / a (high byte),5,S8 / a (low byte),5,BYTE": ["holding 5 int8 bit=8", "holding 5 uint8 bit=0"],
    "Name,Address,Type,Word order / a,1,floatsw, / b,3,DINT,LSW first / c,5,<f,": [
        "holding 1 float32 order=CDAB", "holding 3 int32 order=CDAB", "holding 5 float32 order=DCBA",
    ],
    "Name,Address,Unit / Yield L,4,0.1kWh / Yield H,5, / Air,6,1/10 °C": [
        "holding 4 uint32 scale=0.1 order=CDAB", "holding 6 int16 scale=0.1",
    ],
    "Name,Address,Scale / a,1,0.01 / b,2,/100 / c,3,10^-3 / d,4,0-4000 = 4-20 / e,5,x/2-40": [
        "holding 1 uint16 scale=0.01", "holding 2 uint16 scale=0.01", "holding 3 uint16 scale=0.001",
        "holding 4 uint16 scale=0.004 offset=4.0", "holding 5 uint16 scale=0.5 offset=-40.0",
    ],
    "Name;Address;Divisor / a;\uff11\uff12;1 000": ["holding 12 uint16 scale=0.001"],
    "Name,Address,Type,Signed,Word swap / a,1,16bit,yes,no / b,2,int32,no,yes": [
        "holding 1 int16", "holding 2 uint32 order=CDAB",
    ],
    "Name,Holding register,Input register / a,0, / b,,7": ["holding 0 uint16", "input 7 uint16"],
    "Name,Address,Scale (divide by),Unit / a,1,10, / b,2,,kvar (0.01)": [
        "holding 1 uint16 scale=0.1", "holding 2 uint16 scale=0.01",
    ],
    "Name;Adresse;Divisor / a;1;8 / b;2;1": ["holding 1 uint16 scale=0.125", "holding 2 uint16"],
    "Name,Address,Type,SF / P,7,int16,P_SF / P_SF,9,sunssf,": ["holding 7 int16 scale_address=9"],
    "Name,Address,Type / Amps_A,7,int16 / Amps_SF,9,int16": ["holding 7 int16 scale_address=9"],
    "Point title,Start register no (hex),Kind of data,Res.,FC / a,10,U32,0.5,4": ["input 16 uint32 scale=0.5"],
    "0;boiler;Input;S16 / 4;return;Input;U16": ["input 0 int16", "input 4 uint16"],
}  # fmt: skip


@pytest.mark.parametrize("text", READ)
def test_a_map_that_has_one_meaning(folder, text):
    assert list(map(brief, points_of(folder, imported(folder, text)))) == READ[text]


@pytest.mark.parametrize(
    ("text", "asked", "options", "first"),
    [
        ("Name,Register,FC / a,700,4", "'Register'.*--base", {"base": "1"}, "input 699 uint16"),
        ("Name,Register / a,0", "'Register'.*--table", {"table": "input"}, "input 0 uint16"),
        ("Name,Address / a,35100", "'Address'.*--base", {"base": "0"}, "holding 35100 uint16"),
        ("Name,Register / a,35100", "'Register'.*--base", {"base": "register"}, "input 5099 uint16"),
        ("Name,Address / a,0010 / b,0020", "'Address'.*--radix", {"radix": 16}, "holding 16 uint16"),
        (
            "Name,Address,Table / a,1,3",
            "'Table'.*--column",
            {"columns": [("prefix", "Table")]},
            "input 1 uint16",
        ),
        (
            "Name,Address,Gain / a,1,100",
            "'Gain'.*--scale-is",
            {"scale_is": "divisor"},
            "holding 1 uint16 scale=0.01",
        ),
        (
            "Name,Address,SF / a,1,-2",
            "'SF'.*exponent",
            {"scale_is": "exponent"},
            "holding 1 uint16 scale=0.01",
        ),
        (
            "Name,Address,Decimals / a,1,2",
            "'Decimals'",
            {"scale_is": "decimals"},
            "holding 1 uint16 scale=0.01",
        ),
        (
            "Name,Address,Unit / a,1,V x10",
            "'Unit'.*--scale-is",
            {"scale_is": "divisor"},
            "holding 1 uint16 scale=0.1",
        ),
        ("Name,Address,Unit / a,1,7", "'Unit'.*unit_id", {"ignore": ["Unit"]}, "holding 1 uint16"),
        ("Name,Offset / W,2 / W_SF,3", "'Offset'.*--start", {"start": 40069}, "holding 40071 uint16"),
        ("Name,Address,K / a,1,10", "'K'.*--ignore", {"ignore": ["K"]}, "holding 1 uint16"),
        ("Name,Address / a,0 / b,2 / c,4", "--type", {"types": {"": "float32"}}, "holding 0 float32"),
        (
            "Name,Address,Type / a,0,int / b,2,int / c,4,int",
            "'Type'",
            {"types": {"int": "int32"}},
            "holding 0 int32",
        ),
        (
            "Name,Address,Type / a,1,byte / b,1.b8,byte",
            "--first-byte",
            {"first_byte": "high"},
            "holding 1 uint8 bit=8",
        ),
        ("Name,Address,Type / a,1,MOD10", "--order", {"order": "CDAB"}, "holding 1 mod10k32 order=CDAB"),
        (
            "Name,Address,Reg / a,1,50",
            "disagree.*--column",
            {"columns": [("address", "Address")]},
            "holding 1 uint16",
        ),
    ],
)
def test_a_map_with_two_meanings_is_asked_about_and_an_option_settles_it(folder, text, asked, options, first):
    (question,) = imported(folder, text).questions
    assert re.search(asked, question)
    assert brief(points_of(folder, imported(folder, text, **options))[0]) == first


def test_a_mark_that_may_set_off_thousands_is_asked_about(folder):
    (question,) = imported(folder, "Name;Address;Divisor / a;1;1.000").questions
    assert "--decimal" in question
    (sensor,) = import_map(folder / "map.csv", MapOptions(), TableOptions(decimal=",")).sensors
    assert sensor.keys["scale"] == 0.001


def test_rows_are_left_out_by_cause_and_the_rest_get_suggestions(folder):
    rows = [
        "Run hours,0,U32,R,",
        "Target,2,S16,RW,",
        "Flow,3,U16,R,in 0.1 l/s",
        "Total,4,U16,R,",
        "Model,5,STRING8,R,",
    ]
    rows += [
        "Reset,9,U16,W,",
        "Odd,10,Q15,R,",
        "Diagnostics,,,,",
        *(f"Reserved,{n},,," for n in range(20, 900)),
    ]
    findings = imported(folder, "\n".join(["Name,Address,Type,Access,Remark", *rows]))
    assert [point.name for point in points_of(folder, findings)] == [
        "Run hours",
        "Target",
        "Flow",
        "Total at 4",
    ]
    assert [sensor.suggestion for sensor in findings.sensors[:3]] == ["counter", "set point", ""]
    assert sorted(map(len, findings.left_out.values())) == [1, 1, 1, 1, 880]
    assert list(findings.doubts.values()) == [[(4, "Flow")]]


def test_a_workbook_is_searched_for_its_map(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Revision", "B"])
    book.active.append(["Written", "2025"])
    sheet = book.create_sheet("Input registers")
    for row in [["Meter"], ["Name", "Address", "Multiplier"], ["a", 0, 1.125]]:
        sheet.append(row)
    book.save(tmp_path / "map.xlsx")
    (point,) = points_of(tmp_path, import_map(tmp_path / "map.xlsx", MapOptions()))
    assert brief(point) == "input 0 uint16 scale=1.125"
    book.copy_worksheet(sheet)
    book.save(tmp_path / "map.xlsx")
    with pytest.raises(SetupError, match="--sheet"):
        import_map(tmp_path / "map.xlsx", MapOptions())


def test_limits_and_a_second_table(folder):
    with pytest.raises(SetupError, match="limits"):
        imported(folder, "Name,Address\n" + "a,1\n" * (MOST_ROWS + 1))
    with pytest.raises(SetupError, match="line 5 starts a table with other columns"):
        imported(folder, "Name,Address,Type / a,1,U16 / c,2,U16 / d,3,U16 / Address,Name,Type / 2,b,U16")


def test_the_command_writes_nothing_until_it_is_sure(tmp_path):
    (tmp_path / "map.csv").write_text("Signal,Address,Gain\n=cmd(),12,10\n")
    asked = edged("import", tmp_path / "map.csv", "--out", tmp_path / "list.csv", status=2)
    assert "--scale-is divisor" in asked.stderr and not (tmp_path / "list.csv").exists()
    done = edged("import", tmp_path / "map.csv", "--out", tmp_path / "list.csv", "--scale-is", "divisor")
    assert "divided" in done.stdout and "Assumed" in done.stdout
    assert (tmp_path / "list.csv").read_text().splitlines()[1] == "cmd(),holding,12,uint16,0.1,,,"


TYPES = {
    "uint16": ["U16", "Word", "16-bit unsigned"],
    "int32": ["S32", "DINT", "int32_t"],
    "float32": ["F32", "REAL"],
}
SPELLINGS = {
    "function": lambda table, address: [{"holding": "03", "input": "04"}[table], address],
    "hex": lambda table, address: [f"{table} register", f"0x{address:04X}"],
    "six digits": lambda table, address: ["", f"{4 if table == 'holding' else 3}{address + 1:05}"],
}
ROWS = st.tuples(
    st.sampled_from(["holding", "input"]),
    st.integers(0, 9000),
    st.sampled_from([(ours, theirs) for ours in TYPES for theirs in TYPES[ours]]),
    st.sampled_from([1, 0.1, 0.001, 1.125]),
    st.text(max_size=12),
)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(ROWS, min_size=1, max_size=6),
    st.sampled_from(list(SPELLINGS)),
    st.permutations(range(5)),
    st.booleans(),
)
def test_however_a_map_is_spelt_its_sensors_come_back(folder, rows, spelling, order, european):
    cells = [["Function", "Address", "Data type", "Resolution", "Name"]]
    for table, address, (_, theirs), scale, name in rows:
        number = f"{scale:.4f}".replace(".", "," if european else ".")
        cells.append(
            [
                *SPELLINGS[spelling](table, address),
                theirs,
                number,
                "n" + "".join(filter(str.isprintable, name)),
            ]
        )
    text = io.StringIO()
    csv.writer(text, delimiter=";" if european else ",").writerows(
        [row[column] for column in order] for row in cells
    )
    (folder / "map.csv").write_text(text.getvalue())
    points = points_of(folder, import_map(folder / "map.csv", MapOptions()))
    assert [(*point.location(), point.type, point.scale) for point in points] == [
        (table, address, ours, scale) for table, address, (ours, _), scale, _ in rows
    ]


HEADINGS = [
    "Name",
    "Register",
    "Type",
    "Size",
    "Bit",
    "Scale",
    "Unit",
    "FC",
    "Offset",
    "End",
    "Order",
    "Unit ID",
    "Mean",
]
CELLS = [
    "",
    "0",
    "1",
    "3",
    "16",
    "-2",
    "0.1",
    "1,234",
    "40001",
    "65535",
    "0x10",
    "5.b8",
    "2-9",
    "U8",
    "float",
    "bool",
]
CELLS += [
    "MOD10",
    "sunssf",
    "a H",
    "a L",
    "a_SF",
    "a",
    "0.1V",
    "1/0",
    "1e99",
    "Reserved",
    "Input registers",
    "#",
    "=1",
]


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from(HEADINGS), min_size=1, max_size=5, unique=True),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=6, max_size=6), min_size=1, max_size=5),
)
def test_every_row_of_any_table_is_accounted_for(folder, headings, rows):
    rows = [row[: len(headings) + 1] for row in rows]
    text = "\n".join(";".join(row) for row in [["Address", *headings], *rows])
    try:
        findings = imported(
            folder, text, table="holding", base="0", scale_is="factor", order="ABCD", first_byte="low"
        )
    except SetupError:
        return
    lines = [sensor.line for sensor in findings.sensors] + [
        n for each in findings.left_out.values() for n, _ in each
    ]
    assert sorted(lines) == [line for line, row in enumerate(rows, 2) if any(row)]
    if findings.sensors and not findings.questions and "Mean" not in headings:
        assert len(points_of(folder, findings)) == len(findings.sensors)


def floats(value):
    return struct.unpack(">2H", struct.pack(">f", value))


# For each map, its options; then by name, where the value lies, the words put there, and the value meant.
PUBLIC = {
    "sdm120.csv": ([], {
        "Voltage": ("input", 0, floats(231.5), 231.5),
        "Frequency": ("input", 70, floats(49.75), 49.75),
        "Total Active Energy": ("input", 342, floats(1024.25), 1024.25),
        "Modbus Baud Rate": ("holding", 28, floats(2), 2),
        "Measurement Mode": ("holding", 63776, [3], 3),
    }),
    "sdm630.tsv": (["--base", "register"], {
        "L1-N_Spannung": ("input", 0, floats(229.5), 229.5),
        "L2_Strom": ("input", 8, floats(4.25), 4.25),
        "L3_Wirkleistung": ("input", 16, floats(-960), -960),
        "L1_Leistungsfaktor": ("input", 30, floats(0.875), 0.875),
        "L3_Total_kvarh": ("input", 380, floats(77.5), 77.5),
    }),
    "solis.csv": (["--base", "0"], {
        "Grid over voltage": ("discrete", 12502, [1], 1),
        "PV power": ("input", 33057, [1, 10], 65546),
        "Grid Port Power": ("input", 33151, [0xFFFF, 0xFF38], 200),
        "Power limit setting": ("holding", 43052, [9950], 99.5),
        "Timed charge current": ("holding", 43141, [505], 50.5),
    }),
    "growatt.csv": (["--table", "input"], {
        "PV1 Voltage": ("input", 1, [3105], 310.5),
        "PV1 Watts": ("input", 3, [1, 4], 6554),
        "Battery Voltage": ("input", 17, [5312], 53.12),
        "Load Percentage": ("input", 27, [425], 42.5),
        "Battery Input Watts": ("input", 77, [0xFFFF, 0xFC18], -100),
    }),
    "srne.csv": (["--first-byte", "high"], {
        "Battery voltage": ("holding", 0x101, [132], 13.2),
        "Controller temperature": ("holding", 0x103, [0x1985], 25),
        "Battery temperature": ("holding", 0x103, [0x1985], -5),
        "Total discharging amp hrs of the Battery": ("holding", 0x11A, [2, 1], 131073),
        "Load Brightness": ("holding", 0x120, [0xE402], 100),
    }),
    "kep_tags_sample.csv": ([], {
        "FLOW_1": ("holding", 0, floats(12.5), 12.5),
        "PUMP_1_RUN": ("coil", 0, [1], 1),
        "TOTAL": ("holding", 2, [1, 2], 65538),
        "LEVEL_1": ("holding", 4, [32767], 10),
        "Meter.Raw": ("holding", 9, [0x0987], 987),
    }),
}  # fmt: skip


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_map_is_read_from_a_device(data, tmp_path, name):
    options, rows = PUBLIC[name]
    edged("import", data / "register-maps" / name, "--out", tmp_path / "list.csv", *options)
    with LibmodbusDevice(tmp_path, "tcp", size=65536) as device:
        for table, address, words, _ in rows.values():
            device.set(address, words, table)
        (tmp_path / "plant.toml").write_text(CONFIG.format(device.port))
        probed = edged("probe", tmp_path / "plant.toml", *rows, "--json")
    values = {report["sensor"]: report["value"] for report in map(json.loads, probed.stdout.splitlines())}
    assert values == pytest.approx({sensor: row[3] for sensor, row in rows.items()})
    assert "warning" not in probed.stderr


def test_a_devices_own_settings_are_not_taken_for_set_points(folder):
    rows = ["Baud rate,1,U16,RW", "Modbus Node Address,2,U16,R", "Target,3,U16,RW", "Flow,4,U16,R"]
    findings = imported(folder, "\n".join(["Name,Address,Type,Access", *rows]))
    suggestions = [sensor.suggestion for sensor in findings.sensors]
    assert suggestions == ["device setting", "device setting", "set point", ""]


def by_name(folder, text, **options):
    return {point.name: point for point in points_of(folder, imported(folder, text, **options))}


def marked(findings):
    return {name for rows in findings.doubts.values() for _, name in rows}


def test_a_column_that_names_the_group_is_not_taken_for_the_rows_names(folder):
    text = (
        "object path name,Remarks,description,Address,Type / chiller,Needs option 7,Pressure,0,U16 / "
        "chiller,,Flow,1,U16 / chiller,,Reserved,2-3, / chiller,Not used in winter,Fan speed,4,U16 / "
        "boiler,,Pressure,10,U16 / boiler,,RESERVED,11,U16 / boiler,,Flame,12,U16"
    )
    assert list(by_name(folder, text)) == [
        "chiller.Pressure",
        "Flow",
        "Fan speed",
        "boiler.Pressure",
        "Flame",
    ]


def test_a_description_is_kept_before_a_remark_and_may_reserve_its_row(folder):
    text = (
        "Name,Address,Description,Note / R0,0,Oil level,Optional / R1,1,Reserved, / R2,2,Not used in winter,"
    )
    found = [(sensor.keys["name"], sensor.description) for sensor in imported(folder, text).sensors]
    assert found == [("R0", "Oil level"), ("R2", "Not used in winter")]


@pytest.mark.parametrize(
    "formula",
    [
        "x*Math.pow(10; sf['309'])",
        "value * 10^R309",
        "10**[309]",
        "10^(P_SF)",
        "pow(10; reg(309)) * x",
        "309",
    ],
)
def test_a_scale_factor_in_a_formula_counts_as_the_maps_addresses_do(folder, formula):
    text = f"Name,Address,Type,Scale / P,307,int16,{formula} / State,308,uint16, / P_SF,309,int16,"
    points = by_name(folder, text, base="1")
    assert list(map(brief, points.values())) == ["holding 306 int16 scale_address=308", "holding 307 uint16"]


def test_a_column_of_scale_addresses_counts_as_the_maps_addresses_do(folder):
    points = by_name(folder, "Name,Address,Scale address / P,7,9", base="1", start=100)
    assert brief(points["P"]) == "holding 106 uint16 scale_address=108"


def meter(start, last=""):
    """Its scale factor stands last, next to the first rows of whatever follows."""
    names = ("I1", "I2", "I3", "I4", "I5")
    rows = [f"{name},{start + n},int16,I_SF{last}" for n, name in enumerate(names)]
    return " / ".join([*rows, f"I_SF,{start + 5},sunssf,{last}"])


@pytest.mark.parametrize(
    ("text", "second"),
    [
        (f"Name,Address,Type,SF / {meter(0)} / {meter(6)}", 11),
        (f"Name,Address,Type,SF / Meter A,,, / {meter(0)} / Meter B,,, / {meter(6).replace('I1', 'J1')}", 11),
        (f"Name,Address,Type,SF,Device / {meter(0, ',A')} / {meter(6, ',B').replace('I1', 'J1')}", 11),
        (f"Name,Address,Type,SF,Slave / {meter(0, ',1')} / {meter(2, ',2')}", 7),
    ],
    ids=["repeated block", "headings", "column of devices", "unit ids"],
)
def test_a_scale_factor_is_that_of_the_rows_own_device(folder, text, second):
    findings = imported(folder, text)
    assert [point.scale_address for point in points_of(folder, findings)] == [5] * 5 + [second] * 5
    assert not findings.doubts


def test_a_row_whose_device_is_unclear_is_marked_and_none_borrows_another_units_factor(folder):
    unclear = imported(folder, f"Name,Address,Type,SF / {meter(0)} / {meter(6).replace('I2', 'J2')}")
    assert marked(unclear) == {"J2"}
    lacking = imported(folder, f"Name,Address,Type,SF,Slave / {meter(0, ',1')} / V,0,int16,I_SF,2")
    assert [name for cause, rows in lacking.left_out.items() if "unit" in cause for _, name in rows] == ["V"]


def test_halves_bits_and_merged_unit_ids_stay_within_their_unit(folder):
    halves = by_name(folder, "Name,Address,Type,Slave / Energy H,4,U16,1 / Energy L,5,U16,2")
    assert [point.type_name() for point in halves.values()] == ["uint16", "uint16"]
    merged = by_name(folder, "Slave,Name,Address,Type / 3,a,0,U16 / ,b,1,U16 / 4,c,0,U16 / ,d,1,U16")
    assert [point.unit_id for point in merged.values()] == [3, 3, 4, 4]
    bits = by_name(folder, "Slave,Name,Address,Bit,Type / 3,a,0,,U16 / 3,b,1,,U16 / ,c,,2,BOOL")
    assert bits["c"].unit_id == 3


@pytest.mark.parametrize(
    ("remark", "is_marked"),
    [
        ("With an offset of 400", True),
        ("Subtract 40 from the result", True),
        ("raw - 400", True),
        ("0 °C is sent as 400", True),
        ("650 = 25.0°C", True),
        ("255 means 25.5 °C", False),
        ("0=off 1=on", False),
        ("Measured at the outlet of pump 12", False),
    ],
)
def test_a_remark_that_changes_the_value_marks_its_row(folder, remark, is_marked):
    text = (
        f"Name,Address,Type,Unit,Remark / Oil,0,U16,0.1°C,{remark} / Probe offset,1,S16,0.1°C,Sets the offset"
    )
    assert marked(imported(folder, text)) == ({"Oil"} if is_marked else set())


def test_the_option_that_a_left_out_row_names_brings_it_back(folder):
    (folder / "map.csv").write_text("Name,Address,Type,Scale\nFlow,0,U16,0.1\nOil,1,U16,see table 'B'\n")
    told = edged("import", folder / "map.csv").stdout
    option = shlex.split(re.search(r"as in (--scale .*) \(line 3", told)[1].replace("0.1", "x/2-40"))
    (_, oil) = json.loads(edged("import", folder / "map.csv", *option, "--json").stdout)["sensors"]
    assert (oil["keys"]["scale"], oil["keys"]["offset"]) == (0.5, -40)
    assert "is no scale" in edged("import", folder / "map.csv", "--scale", "a=b", status=2).stderr


@pytest.mark.parametrize(
    "text",
    [
        "Name,Address,Type / a,0,U16 / b,1x?,U16",
        "Name,Address,Type,Size / a,0,U16,1 / b,1,U16,1 / c,2,U32,3",
        "Name,Address,FC / a,0,3 / b,1,3 / c,2,99",
        "Name,Address,Type,Table / a,0,float32,coil",
        "Name,Address,Scale / a,0,0.1 / b,1,linear",
        "Name,Address,Offset / a,0,1 / b,1,1 / c,2,some",
        "Name,Address,Slave / a,0,999",
        "Name,Address,Type / a,0,U16 / b,n/a,U16",
        'Name,Address,Type,Invalid / a,0,S16,"-9,999"',
        "Name,Address,Type / a,0,U32 / b,1,U16",
        "Name,Address,Type / Tariff high,0,U16 / Tariff low,1,U16",
    ],
)
def test_a_row_that_is_left_out_or_in_doubt_is_told_with_its_mend(folder, text):
    findings = imported(folder, text)
    (cause,) = [*findings.left_out, *findings.doubts]
    assert re.search(r"--[a-z]|`[a-z]+`", cause)


def test_a_row_of_totals_is_no_sensor_but_a_register_called_total_is(folder):
    rows = "Name,Address,Type / a,10,U16 / b,11,U16 / Total,21,"
    assert (len(by_name(folder, rows)), len(by_name(folder, rows + "U32"))) == (2, 3)
