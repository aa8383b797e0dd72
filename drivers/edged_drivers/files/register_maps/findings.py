"""What the user says of a map, and what the importer has to say of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from edged_drivers.modbus.points import Table

Base = Literal["0", "1", "register"]
Suggestion = Literal["counter", "set point", "device setting", ""]
ScaleMeaning = Literal["factor", "divisor", "exponent", "decimals"]


@dataclass(frozen=True)
class MapOptions:
    """Each settles one way in which a map can be read twice."""

    table: Table | None = None
    base: Base | None = None
    start: int | None = None
    """Added to every address, for a map of offsets into a block."""
    radix: int | None = None
    scale_is: ScaleMeaning | None = None
    order: str | None = None
    first_byte: Literal["high", "low"] | None = None
    types: Mapping[str, str] = field(default_factory=dict)
    """By the map's name for a type; the empty name is for rows that have none."""
    scales: Mapping[str, str] = field(default_factory=dict)
    """By the text of a cell: the factor or formula that it stands for."""
    columns: Sequence[tuple[str, str]] = ()
    """Roles, each with its column."""
    ignore: Sequence[str] = ()


class LeftOutError(Exception):
    """A row gives no sensor. The message is the cause and its mend, and is the same for all rows of its kind."""


@dataclass(frozen=True)
class Sensor:
    line: int
    keys: Mapping[str, str | int | float]
    """As in [[sensors]]."""
    unit: str
    description: str
    suggestion: Suggestion


@dataclass
class Findings:
    columns: list[tuple[str, str]] = field(default_factory=list)
    """Each heading, and how it was taken."""
    sensors: list[Sensor] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)
    """While there is one, the sensors are not to be used."""
    assumptions: list[str] = field(default_factory=list)
    left_out: dict[str, list[tuple[int, str]]] = field(default_factory=dict)
    """By cause: each row's line and name."""
    doubts: dict[str, list[tuple[int, str]]] = field(default_factory=dict)
    """The same, for rows that were kept but deserve a look."""

    def ask(self, question: str) -> None:
        if question not in self.questions:
            self.questions.append(question)

    def assume(self, assumption: str) -> None:
        if assumption not in self.assumptions:
            self.assumptions.append(assumption)


def examples(cells: Sequence[str], most: int = 3) -> str:
    return ", ".join(cell[:30] for cell in list(dict.fromkeys(filter(None, cells)))[:most])
