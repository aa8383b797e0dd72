"""What a release let a program import is still at that path, and is what edged itself uses."""

import inspect
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest

from edged import Model
from edged import _moved as moved
from edged_drivers import _moved as moved_in_drivers
from edged_drivers._old_paths import OldPaths

ROOT = Path(__file__).parents[2]
MODULES, NAMES = moved.MODULES | moved_in_drivers.MODULES, moved.NAMES | moved_in_drivers.NAMES
# Each module of the drivers in the releases 6466ea1 and d56202a, with its public names.
# An indented line continues the one above.
LISTED = """
backoff: Backoff RetryRation
broker: BrokerClient BrokerSettings make_client
broker.client: LONGEST_RECONNECT_DELAY LARGEST_PACKET RECEIVE_SIZE BrokerClient make_client
broker.failures: UNSUPPORTED_PROTOCOL BAD_CREDENTIALS SESSION_TAKEN_OVER OUT_OF_DATE WRONG_HOST explain_refusal
    explain_error KEEPALIVE_TIMEOUT RETAIN_NOT_SUPPORTED
broker.settings: DEFAULT_PORTS SCHEME_ALIASES BrokerSettings tls_context
camera: CameraDriver ChangeMap Video is_video layout_from_names read_mask read_video
camera.changes: Floats MOVED WIDESPREAD WINDOWS_ACROSS UNCHANGED_PRIOR ChangeMap
camera.decoding: USUAL_FRAME_RATE Frame VideoError open_camera open_file frame_period has_camera_clock file_size
    frames detached first_frame_rgba
camera.driver: POLL CLOSING_TIME CameraDriver
camera.extra: require_pyav
camera.feed: MOST_FRAMES_AHEAD MOST_PIXELS_AHEAD MOST_HUNG_THREADS HUNG_AFTER_TIMEOUTS LONGEST_WAIT_TO_REOPEN
    CLOCK_DRIFT Shot Lag Feed
camera.geometry: Image MOST_CELLS LEVEL_SAMPLES grid_shape smallest_cell cell_boxes frame_level Gauge
camera.masks: LARGEST_STRETCH mask_cells read_mask
camera.names: Style name_boxes parse_names split_by_camera layout_from_names
camera.settings: LONGEST_SIDE SCHEMES Channel Reduction Normalisation Position Length Region CameraSettings
camera.video: MOST_VALUES Video is_video read_video
contract: Indices Missing Point Readings Outage Block Layout Probe Context S P Driver Held MOST_OUTAGES
credentials: LONGEST_PASSWORD PASSWORD_KEYS Credentials read_password secret_keys read_secret
durations: SECONDS_IN LONGEST_TEXT parse_duration format_duration
errors: SetupError
lateness: LATENESS_IN_TIMEOUTS SLOWEST_DEVICE LatenessSettings Debt
link: LONGEST_WAIT READ_SIZE LinkError Link
listing: LONGEST_NAME Listing
modbus:
modbus.advice: reason_for explain_refusal explain_failure
modbus.bus: REOPEN_INTERVAL BRIEF_RETRY STRIKES_IF_BLAMED STRIKES_IF_SUSPECTED RETRY_STRIDE Bus
modbus.connection: SHORTEST_CONNECT_TIMEOUT TIME_TO_LISTEN_AGAIN Connection
modbus.device: MISSES_BEFORE_OUTAGE BUSY_BEFORE_OUTAGE SMOOTHING MOST_SUSPECTS RELAPSES_BEFORE_SHORTENING Refusal
    Device
modbus.driver: TEND_INTERVAL COST_TOLERANCE S ModbusDriver
modbus.grouping: FEW_BAD_SPANS Batch RegisterMap request_for
modbus.inspection: ATTEMPTS inspect
modbus.maps: Findings MapOptions import_map sensor_list_text
modbus.maps.account: describe_columns account_of
modbus.maps.addresses: Written parse_address needs_hex parse_column
modbus.maps.columns: is_blank Columns
modbus.maps.exponents: Exponents
modbus.maps.findings: Base Suggestion ScaleMeaning MapOptions LeftOutError Sensor Findings examples
modbus.maps.halves: is_half without_half join_halves
modbus.maps.headings: ROLES SCALES MAY_REPEAT WORDS named_roles is_heading
modbus.maps.importer: MOST_ROWS MOST_COLUMNS import_map
modbus.maps.places: BASES Cells Places
modbus.maps.row_scales: RowScales
modbus.maps.row_types: Entry RowTypes
modbus.maps.scales: Scale number_in range_in between_ranges parse_scale split_unit evident_meaning apply_meaning
    hints_at_scale
modbus.maps.sensor_list: is_reserved distinct_name suggestion sensor_list_text
modbus.maps.type_names: VendorType parse_type
modbus.maps.words: WRITE_ONLY LITTLE_ENDIAN table_of_functions table_of_word table_of_title yes_or_no access_of
    order_of
modbus.master: HEARD_LIMIT SILENCES_BEFORE_RECONNECTING Failure ASK_AGAIN Master
modbus.pdu: FUNCTIONS TABLES BIT_FUNCTIONS EXCEPTION_FLAG MAX_REGISTERS ADDRESSES EXCEPTIONS BAD_REQUEST ACKNOWLEDGE
    BUSY BEHIND_GATEWAY Request Reply describe_exception
modbus.points: Table TypeName Decoder parse_register Span ModbusPoint TABLE_OF_DIGIT WholeBlock
modbus.rtu: GLITCH_BYTES RtuMaster ModbusRtuDriver ModbusRtuOverTcpDriver
modbus.rtu_framing: REQUEST_SIZE REPLY_OVERHEAD crc frame RtuFramer
modbus.settings: UnitSettings BusSettings HostSettings RtuFramingSettings RtuSettings RtuOverTcpSettings TcpSettings
modbus.tcp: MOST_UNANSWERED LONGEST_GATEWAY_WAIT TcpMaster ModbusTcpDriver
modbus.tcp_framing: TcpFramer
modbus.values: ORDERS spell_order RegisterDecoder decode_bit Decoder LARGEST_EXPONENT ValueType TYPES with_exponent
    FORMATS sentinel_bytes
mqtt: MqttDriver
mqtt.cadence: USUAL_SILENCE Cadence
mqtt.driver: USUAL_MAX_AGE MOST_OUTAGES PROBE_POLL MqttDriver USUAL_SILENCE
mqtt.line_protocol: parse_lines
mqtt.link: TOPICS_A_SUBSCRIPTION Link
mqtt.messages: Wanted Found is_same Message
mqtt.requests: MISSES_TO_BE_OUT LONGEST_WAIT_TO_ASK Requests
mqtt.samples: parse_time Samples LATEST_EPOCH_SECONDS
mqtt.senders: Senders
mqtt.senml: is_pack resolve
mqtt.settings: Topic FieldPath MqttPoint MqttSettings
mqtt.stamps: LATEST_EPOCH_SECONDS parse_time explain_offset
opc_ua: OpcUaDriver
opc_ua.browse: OBJECTS NOT_OF_THE_PLANT MOST_NODES DEEPEST LONGEST_ARRAY NODES_A_READ NUMBERS STANDARD_PROPERTIES Path
    browse
opc_ua.driver: Results require_asyncua OpcUaDriver
opc_ua.failures: ServerError TOO_MUCH explain_node explain_status explain_error
opc_ua.link: GRACE LOOK_EVERY CANCEL_AGAIN_AFTER NAMESPACES_EVERY Link
opc_ua.nodes: Identifier OWN_NAMESPACE Node parse_node Namespaces
opc_ua.prices: ROUND_TRIP PER_NODE USUAL_COMPANY SMOOTHING MARGIN Prices
opc_ua.session: SESSION_TIMEOUT CLOSE_WITHIN LARGEST_ANSWER REFERENCES_A_BROWSE NO_TIME_STAMP CURRENT_POLICIES MODES
    NAMESPACES MOST_NODES_A_READ node_id Session
opc_ua.settings: USUAL_PORT Security Policy OpcUaPoint OpcUaSettings
opc_ua.trust: LARGEST_FILE split_chain Identity Trust
opc_ua.values: FAILURES_TO_BE_OUT SECONDS_TO_BE_OUT Answer Trouble Values
payloads: LARGEST_PAYLOAD DEEPEST_NESTING decode_payload parse_json find_field to_number
permissions: permission_advice
punctuality: PR_SET_TIMERSLACK SCHED_SETATTR SLICE_NS wake_punctually
recordings: Recording RecordingWriter Table TableRow align_recordings decode_text name_key read_recording read_table
    spreadsheet_text RecordingOptions TableOptions
recordings.body: Batch Body
recordings.cells: Row SPACES is_summary is_comment is_rule Cells open_table
recordings.dates: DAY LONGEST_STAMP split_stamp parse_date stamp_kind StampColumn
recordings.header: MOST_COLUMNS Header find_header
recordings.holds: UNKNOWN holding_columns at_period fill_holds
recordings.long_form: MOST_READINGS names_long_form LongColumns find_long_columns LongReadings holds_text
    Integers
recordings.names: TEXT_MARK name_key without_unit names_time may_name_time names_counter time_unit matching_columns
    find_column
recordings.numbers: LONGEST_NUMBER SWITCH_WORDS is_number word_value decimal_mark parse_number usual_decimal
    NumberColumn unmistakable
recordings.options: TableOptions RecordingOptions
recordings.pivot: pivot seldom_logged
recordings.quality: GOOD good_qualities rated_columns
recordings.reader: Progress read_recording
recordings.recording: MOST_CELLS check_size generated_names Recording align_recordings
recordings.series: Integers names_device Labels Key number_series choose_keys takes_turns looks_mixed
recordings.table: TableRow Table read_table Expected
recordings.text: LONGEST_LINE LARGEST_TEXT HEAD_BYTES TextFile open_text decode_text limited_lines
recordings.timeline: Floats is_even_ramp Timeline time_order sample_period
recordings.wide_form: SAMPLE_CELLS keep_columns WideReadings
recordings.workbook: LARGEST_UNPACKED MOST_SHEET_CELLS is_workbook Workbook Sheet
recordings.writer: spreadsheet_text RecordingWriter
registry: ENTRY_POINT_GROUP BUILT_IN driver_names load_driver
replay: ReplaySettings ReplayPoint ReplayDriver
serial_line: SerialLineDriver
serial_line.dialogue: MISSES_BEFORE_OUTAGE GUESSED_TURNAROUND GUESSED_VALUE_LENGTH SMOOTHING COST_TOLERANCE
    TURNING_CHARACTERS PROMPT_SILENCE Dialogue
serial_line.driver: SerialLineDriver
serial_line.fields: LineParser
serial_line.instrument: Results SHOWN_LENGTH Instrument
serial_line.lines: DAMAGED LineSplitter verify
serial_line.port: unmark CheckedPort
serial_line.settings: ENCODING LineSettings LinePoint
serial_line.stream: MOST_LINES KERNEL_BUFFER LONGEST_STALL GATHERING Stream
serial_port: LinkSettings CharacterSettings SerialSettings kernel_delay SerialPort other_holders
settings: Settings Duration PositiveDuration ConfigPath
source_broker: SourceBroker
sparkplug: SparkplugDriver
sparkplug.browse: POLL NOT_OF_THE_PLANT browse
sparkplug.device: NO_BIRTH Report Device
sparkplug.driver: MOST_LISTED PROBE_POLL require_protobuf SparkplugDriver
sparkplug.edge_node: SEQUENCE MOST_EARLY MOST_DEVICES GAP EdgeNode
sparkplug.host: FIRST_WAIT LONGEST_WAIT MOST_NODES COUNTERS NodeKey Host subscription
sparkplug.messages: NAMESPACE LARGEST_PAYLOAD MOST_METRICS LONGEST_NAME DEEPEST_TEMPLATE COMPRESSED ZLIB_OR_GZIP
    REBIRTH BOOLEAN DATE_TIME NUMBERS Topic Metric Payload parse_topic decode rebirth_request number_of GOOD
sparkplug.schema: payload_class parse
sparkplug.settings: Id SparkplugPoint SparkplugSettings
text: first_few
worker: CLOSING_GRACE T Worker
zones: HOURS_AHEAD AMBIGUOUS find_zone TimeZone
"""
RELEASED = {
    f"edged_drivers.{path}": names.split()
    for path, _, names in (line.partition(":") for line in LISTED.replace("\n ", " ").strip().splitlines())
}


@pytest.mark.parametrize("path", RELEASED | moved.MODULES)
def test_a_released_path_gives_the_present_module_with_its_names(path):
    module, present = import_module(path), OldPaths(MODULES, NAMES).present_path(path)
    assert module is import_module(present) and module.__name__ == module.__spec__.name == present
    assert [name for name in RELEASED.get(path, ()) if not hasattr(module, name)] == []


@pytest.mark.parametrize("old", NAMES)
def test_a_name_that_has_moved_is_found_in_its_old_module(old):
    path, name = old.split(":")
    assert getattr(import_module(path), name) == resolve_name(NAMES[old])
    assert not hasattr(import_module(path), "never_there")


@pytest.mark.parametrize(
    ("path", "arguments"),
    [
        ("modbus.maps.exponents:Exponents", "entries columns findings"),
        ("modbus.maps.places:Places.gaps", "self"),
        ("modbus.maps.row_scales:RowScales", "columns options findings"),
        ("opc_ua.link:Link", "settings name"),
        ("recordings.cells:Cells", "lines numeric"),
        ("recordings.long_form:find_long_columns", "names first times ignored"),
        ("recordings.long_form:LongReadings", "columns names first decimal"),
        ("recordings.text:TextFile", "path raw"),
        ("recordings.timeline:Timeline", "header first decimal"),
    ],
)
def test_what_has_gained_an_argument_still_takes_the_released_ones(path, arguments):
    bound = inspect.signature(resolve_name(f"edged_drivers.{path}")).bind(*arguments.split())
    assert list(bound.arguments) == arguments.split()


def test_retired_names_do_what_they_did(tmp_path):
    from edged_drivers.modbus.maps.scales import hints_at_scale
    from edged_drivers.recordings.quality import rated_columns

    from edged.detection.model_file import load_model
    from edged_drivers.modbus.values import FORMATS, sentinel_bytes
    from edged_drivers.opc_ua.nodes import Namespaces, Node
    from edged_drivers.sparkplug.host import subscription

    assert hints_at_scale("in tenths of a degree") and not hints_at_scale("degrees")
    assert sentinel_bytes("int16", -1) == sentinel_bytes("bit", 0xFFFF) == b"\xff\xff"
    assert FORMATS["float32"].unpack(sentinel_bytes("float32", -9999.0)) == (-9999.0,)
    with pytest.raises(ValueError, match="cannot hold"):
        sentinel_bytes("uint16", 70_000)
    assert rated_columns(["Flow", "Level", "Flow quality"], 2, ["Good", "Bad"]) == [0]
    assert rated_columns(["Flow", "Quality"], 1, ["Good", "Bad"]) == []
    assert subscription(("plant", "press")) == "spBv1.0/plant/+/press/#"
    namespaces, node = Namespaces(), Node(2, "level")
    assert namespaces.locate(node, ["ua", "own", "plc"]) == node
    assert namespaces.locate(node, ["ua", "own", "new", "plc"]) == Node(3, "level")
    Model.gaussian([1.0], [2.0], modes={"leak": [3.0]}).save(tmp_path / "plant.model")
    assert load_model(tmp_path / "plant.model").sd.tolist() == [2.0]


@pytest.mark.parametrize(
    "program",
    [
        "import edged_drivers.recordings.dates; old = edged_drivers.recordings.dates",
        "import edged_drivers.recordings.dates as old",
        "from edged_drivers.recordings import dates as old",
        "from edged_drivers import recordings; old = recordings.dates",
        "from edged_drivers.modbus import maps; old = maps.importer",
        "import pickle; old = sys.modules[pickle.loads(b'cedged_drivers.backoff\\nBackoff\\n.').__module__]",
        "from edged.daemon import systemd as old",
        "from edged.daemon.health import Health; old = sys.modules[Health.__module__]",
        "import edged.detection.correlated.ratios as old",
    ],
)
def test_an_old_path_may_be_a_programs_first_import(program):
    check = """
ours = [module for module in set(sys.modules.values()) if module.__name__.startswith("edged")]
files = [module.__file__ for module in ours if module.__spec__.origin]
assert len(files) == len(set(files)) and sys.modules[old.__name__] is old
"""
    subprocess.run([sys.executable, "-W", "error", "-c", f"import sys\n{program}{check}"], check=True)


def test_nothing_is_imported_for_the_sake_of_an_old_path():
    program = (
        "import sys, edged.daemon.control; print(*(name for name in sys.modules if name.startswith('edged')))"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert {name for name in loaded if not name.endswith(("._moved", "._old_paths"))} == {
        "edged",
        "edged.daemon",
        "edged.daemon.control",
        "edged_drivers",
    }


def test_a_module_that_never_was_is_not_found_under_its_own_name():
    with pytest.raises(ModuleNotFoundError, match=r"'edged_drivers\.recordings\.nothing'"):
        import_module("edged_drivers.recordings.nothing")


def test_the_project_uses_no_old_path():
    old = re.compile("|".join(rf"{re.escape(path)}\b" for path in MODULES))
    folders = ("edged", "drivers", "tests", "benchmarks", "docs")
    files = (file for folder in folders for file in (ROOT / folder).rglob("*.py"))
    assert {file.name for file in files if old.search(file.read_text())} == {"_moved.py", Path(__file__).name}
