"""The tables of a config file. Each driver owns the keys of its source and its sensors."""

import re
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    SecretStr,
    StrictInt,
    WithJsonSchema,
    model_validator,
)

from edged.alarms.catalogue import LONGEST_ADVICE, LONGEST_DESCRIPTION, LONGEST_UNIT
from edged.alarms.events import LEVELS, Level
from edged.alarms.priority import Severity
from edged.config.amounts import (
    Amount,
    QuietAmount,
    Span,
    parse_budget,
    parse_count_or_span,
    parse_quiet_budget,
)
from edged.detection.methods import METHODS
from edged_drivers.errors import SetupError
from edged_drivers.settings import ConfigPath, Duration, PositiveDuration, Settings
from edged_drivers.shared.broker import BrokerSettings
from edged_drivers.shared.connecting.credentials import read_secret, secret_keys
from edged_drivers.shared.text.wording import one_line

FORMAT = 1
LONGEST_NAME = 100
SHORTEST_TOKEN, LONGEST_TOKEN = 8, 512
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\ufdd0-\ufdef\ufffe\uffff]")


def _name(name: str) -> str:
    if not name.strip() or len(name) > LONGEST_NAME or _CONTROL_CHARACTER.search(name):
        raise ValueError(f"a name is 1 to {LONGEST_NAME} characters on one line")
    return name


def _topic_level(name: str) -> str:
    if re.search(r"[/+#]|^\$|^\.+$", name) or name != name.strip():
        raise ValueError(
            f"{name!r} would break a topic or a path; leave out /, +, #, a leading $ and outer spaces"
        )
    return name


def _topic_prefix(prefix: str) -> str:
    for level in prefix.split("/"):
        _topic_level(_name(level))
    return prefix


def _mode_name(name: str) -> str:
    if name == "unknown":
        raise ValueError('"unknown" is kept for faults that no mode describes; choose another name')
    return name


def _unit(unit: object) -> object:
    if isinstance(unit, int):
        raise ValueError('must be text, such as "°C"; the address of a Modbus device is `unit_id`')
    return one_line(unit) if isinstance(unit, str) else unit


def _method(method: str) -> str:
    if method.lower() not in METHODS:
        raise ValueError(f"{method!r} is not a method; choose from {', '.join(METHODS)}")
    return method.lower()


CountOrSpan = Annotated[
    int | Span, PlainValidator(parse_count_or_span), WithJsonSchema({"type": ["integer", "string"]})
]
BudgetKey = Annotated[Amount, PlainValidator(parse_budget), WithJsonSchema({"type": ["integer", "string"]})]
QuietBudgetKey = Annotated[
    QuietAmount, PlainValidator(parse_quiet_budget), WithJsonSchema({"type": ["number", "string"]})
]
Name = Annotated[str, AfterValidator(_name)]
TopicLevel = Annotated[Name, AfterValidator(_topic_level)]
TopicPrefix = Annotated[str, AfterValidator(_topic_prefix)]
Positive = Annotated[float, Field(gt=0)]
Shift = Annotated[float, Field(ge=-1e6, le=1e6)]
Unit = Annotated[str, Field(max_length=LONGEST_UNIT), BeforeValidator(_unit)]
Description = Annotated[str, Field(max_length=LONGEST_DESCRIPTION), AfterValidator(one_line)]
Advice = Annotated[str, Field(max_length=LONGEST_ADVICE), AfterValidator(one_line)]


class MonitorSettings(Settings):
    name: TopicLevel
    """Names the topics. By default, the config file's name without its ending."""
    cycle: Annotated[PositiveDuration, Field(ge=0.001)] = 1.0
    budget: BudgetKey | None = None
    """Reads a cycle; or time or requests a cycle, on each source that has them. By default every sensor is read."""
    quiet_budget: QuietBudgetKey | None = None
    """The same while nothing is suspected, on average. By default, the budget."""
    false_alarm_every: CountOrSpan = Span(30 * 86400.0)
    """The mean time, or number of cycles, between false alarms."""
    method: Annotated[str, AfterValidator(_method), WithJsonSchema({"enum": list(METHODS)})] = "informed"
    top_modes: Annotated[StrictInt, Field(ge=1)] = 3
    rule: Literal["max", "top-sum"] | None = None
    seed: Annotated[StrictInt, Field(ge=0)] = 0
    catch_all: bool | None = None
    """Watch for faults that no mode describes. On, unless a fitted model was made without."""
    model: ConfigPath | None = None
    adapt: bool | None = None
    """Keep learning from healthy operation. By default a newly fitted model does, and no other."""
    schedule: bool | None = None
    """Alarm on running or standing at an hour of the week that never has. By default, if the model was so fitted."""
    allow_other_period: bool = False
    """Use a model that was learned at another sample period than the cycle."""
    learn_for: PositiveDuration = 3600.0
    start_early: bool = True
    """Monitor before `learn_for` has passed, on a baseline that is refitted as readings come."""
    state_dir: ConfigPath | None = None
    watch_config: bool = False
    """Reload when this file, or one that it names, changes."""

    @property
    def false_alarm_cycles(self) -> int:
        every = self.false_alarm_every
        return round(every.seconds / self.cycle) if isinstance(every, Span) else every


class MqttSettings(BrokerSettings):
    prefix: TopicPrefix = "edged"
    client_id: Name | None = None
    """By default 23 letters and digits, made from the monitor's name and this gateway."""
    readings: bool = False
    """Publish what was read, under the `readings` topic."""
    readings_every: Duration = 0.1
    """The shortest time between two such messages. Cycles in between are merged."""
    health_every: Annotated[PositiveDuration, Field(ge=0.1)] = 5.0
    health_unchanged_every: PositiveDuration | None = None
    """For a metered link: while only its counters have moved, publish `health` this seldom."""
    commands: bool = False
    """Obey the `command` topic."""
    home_assistant: bool = False
    """Publish Home Assistant's discovery messages."""
    home_assistant_prefix: TopicPrefix = "homeassistant"


class WebSettings(Settings):
    host: str = "127.0.0.1"
    port: Annotated[StrictInt, Field(ge=1, le=65535)] = 8470
    controls: bool = False
    """Let the page acknowledge, shelve, accept and label, for whoever has the token."""
    token: SecretStr | None = None
    token_file: ConfigPath | None = None
    """A file that holds the token."""
    token_env: str | None = None
    """The name of an environment variable that holds the token."""
    token_credential: str | None = None
    """The name of a systemd credential (LoadCredential=) that holds the token."""

    @model_validator(mode="after")
    def _has_one_token(self) -> Self:
        given = [key for key in secret_keys("token") if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"the token is given twice ({', '.join(given)}); keep one")
        if self.controls and not given:
            raise ValueError(
                "`controls` needs a token; give token_file, token_env, token_credential or token"
            )
        if self.token is not None and not _is_token(self.token.get_secret_value().encode()):
            raise ValueError(_TOKEN_RULE)
        return self

    def read_token(self) -> bytes | None:
        """None while the controls are off. Raises SetupError."""
        token = read_secret(self, "token") if self.controls else None
        if token is not None and not _is_token(token):
            raise SetupError(_TOKEN_RULE)
        return token


_TOKEN_RULE = (
    f"a token is {SHORTEST_TOKEN} to {LONGEST_TOKEN} ASCII characters, with no space; "
    "make one with `openssl rand -hex 16`"
)


def _is_token(token: bytes) -> bool:
    """It must pass through an HTTP header unchanged."""
    return SHORTEST_TOKEN <= len(token) <= LONGEST_TOKEN and re.fullmatch(rb"[!-~]+", token) is not None


class SuspendSettings(Settings):
    """Monitoring pauses while this sensor is below, above or equal to a value."""

    sensor: str
    below: float | None = None
    above: float | None = None
    equals: float | None = None
    settle: Duration = 0.0
    """How long to wait after the condition ends."""

    @model_validator(mode="after")
    def _has_a_condition(self) -> Self:
        if self.below is None and self.above is None and self.equals is None:
            raise ValueError("give a condition: below, above or equals")
        return self

    def holds(self, value: float) -> bool:
        return (
            (self.below is not None and value < self.below)
            or (self.above is not None and value > self.above)
            or value == self.equals
        )


class AssetSettings(Settings):
    """Sensors that can fail together, such as one machine's."""

    sensors: tuple[str, ...] = ()
    """Names or globs. With none, the table describes an asset that sensors name, or that the model has."""
    type: Name | None = None
    """Assets of one type share their labels."""
    suspend: SuspendSettings | None = None
    severity: Severity | None = None
    """Of this asset's alarms, where neither the mode nor the sensor has one."""
    model: ConfigPath | None = None
    """A like machine's model, which serves until this asset has learned its own baseline."""


class SourceSettings(Settings):
    """The keys of [sources.NAME] that every driver has."""

    driver: str
    budget: BudgetKey | None = None
    quiet_budget: QuietBudgetKey | None = None


class LimitSettings(Settings):
    """Values that a sensor must never pass, after scaling."""

    high: float | None = None
    low: float | None = None
    high_high: float | None = None
    low_low: float | None = None
    deadband: Annotated[float, Field(ge=0)] | None = None
    """How far back inside the limit the sensor must come. By default, three times its noise."""
    delay: Duration = 0.0
    """How long a crossing must last, and the return from it."""
    read_every: PositiveDuration | None = None
    """The longest time between reads. By default, what a tenth of the budget allows."""
    while_suspended: bool = True

    @property
    def levels(self) -> dict[Level, float]:
        return {level: value for level in LEVELS if (value := getattr(self, level)) is not None}

    @model_validator(mode="after")
    def _can_be_kept(self) -> Self:
        if not self.levels:
            raise ValueError("give a limit: high, low, high_high or low_low")
        for (lower, below), (upper, above) in pairwise(self.levels.items()):
            if above <= below:
                raise ValueError(f"{upper} ({above:g}) must be above {lower} ({below:g})")
            if lower.startswith("low") and upper.startswith("high") and (self.deadband or 0) >= above - below:
                raise ValueError(
                    f"the deadband ({self.deadband:g}) spans all that lies between {lower} and {upper}, "
                    "so an alarm could not clear; make it smaller"
                )
        return self


class SensorSettings(Settings):
    """The keys of [[sensors]] that every driver has."""

    name: Name
    source: str
    """May be left out where there is only one source."""
    mean: float | None = None
    sd: Positive | None = None
    max_gap: PositiveDuration | None = None
    """The longest time between reads."""
    min_gap: PositiveDuration | None = None
    """The shortest time between reads."""
    role: Literal["context"] | None = None
    """Context drives the plant and is no fault itself: a set point, the load, the weather."""
    signal: Literal["counter", "angle"] | None = None
    """A counter is watched by its rise a cycle, and an angle, in degrees, on the circle."""
    unit: Unit = ""
    description: Description = ""
    severity: Severity | None = None
    """Of this sensor's alarms, where the mode has none."""
    limits: LimitSettings | None = None
    asset: Name | None = None


class _Failure(Settings):
    severity: Severity = "medium"
    weight: Positive = 1.0
    """How likely, against the other modes."""


class ModeSettings(_Failure):
    name: Annotated[Name, AfterValidator(_mode_name)]
    shift: dict[str, Shift] = Field(default_factory=dict)
    """How far each sensor's mean moves, in standard deviations."""
    spread: dict[str, Annotated[float, Field(ge=1e-3, le=1e3)]] = Field(default_factory=dict)
    """What each sensor's standard deviation is multiplied by."""
    advice: Advice = ""
    """What an operator should do."""

    @property
    def only_describes(self) -> bool:
        """It then gives a severity or advice to a mode that was recorded or labelled."""
        return not (self.shift or self.spread) and bool({"severity", "advice"} & self.model_fields_set)

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.only_describes:
            if "weight" in self.model_fields_set:
                raise ValueError(
                    "a mode with no shift or spread takes only a severity and advice, not a weight"
                )
        elif not any(self.shift.values()) and all(ratio == 1 for ratio in self.spread.values()):
            raise ValueError("this mode changes nothing; give a shift other than 0 or a spread other than 1")
        return self


class PatternSettings(_Failure):
    """A family of modes."""

    kind: Literal["per-sensor", "splines", "kernels", "causal"]
    name: Name | None = None
    """Starts each mode's name."""
    shift: Shift = 2.0
    """In standard deviations: of the sensor, the patch's peak, or the root cause."""
    both_ways: bool = False
    """For sensors and root causes: a mode for the opposite shift too."""
    source: str | None = None
    """Use only this source's sensors. A camera brings its own grid."""
    sensors: tuple[str, ...] | None = None
    columns: Annotated[StrictInt, Field(ge=1)] | None = None
    """For patches without a camera: the sensors form a grid this wide, row by row."""
    patches: tuple[Annotated[StrictInt, Field(ge=1, le=200)], ...] = Field((7, 7), min_length=2, max_length=2)
    """Across and down."""
    width: Positive | None = None
    """A kernel's standard deviation, in grid cells."""
    mask: ConfigPath | None = None
    """An image: only patches that touch its bright part are kept."""
    causes: dict[str, dict[str, float]] = Field(default_factory=dict)
    """For each effect, its causes and their standardised coefficients."""


class ModeListSettings(Settings):
    file: ConfigPath
