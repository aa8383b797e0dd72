"""SenML in JSON (RFC 8428): a list of records that inherit a base name, time and value."""

from typing import Any

from edged_drivers.shared.text.payloads import to_number

_FIRST_ABSOLUTE_TIME = 2**28
_VALUES = ("v", "vb", "vs", "s")


def is_pack(document: Any) -> bool:
    if not isinstance(document, list) or not all(isinstance(record, dict) for record in document):
        return False
    return any("n" in record or "bn" in record for record in document)


def resolve(pack: list[dict[str, Any]], epoch: float) -> list[dict[str, Any]]:
    """The records that hold a value, oldest first, each with its own `bn`, `n`, `v`, `u` and absolute `t`."""
    base: dict[str, Any] = {"bn": "", "bt": 0, "bv": 0, "bs": 0, "bu": ""}
    records = []
    for record in pack:
        if any(key.endswith("_") for key in record):
            raise ValueError("a SenML record has a field that must be understood, and is not")
        base |= {key: record[key] for key in base if key in record}
        if (kind := next((key for key in _VALUES if key in record), None)) is None:
            continue
        value = record[kind]
        if kind in ("v", "s") and isinstance(value, int | float):
            value = to_number(value) + to_number(base[f"b{kind}"])
        time = to_number(base["bt"]) + to_number(record.get("t", 0))
        resolved = {"bn": str(base["bn"]), "n": str(record.get("n", "")), "v": value}
        resolved |= {"u": record.get("u", base["bu"]), "t": time + epoch * (time < _FIRST_ABSOLUTE_TIME)}
        records.append(record | resolved)
    return sorted(records, key=lambda record: record["t"])
