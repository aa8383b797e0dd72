"""`edged probe` for Modbus: the raw words, and what other orders and addresses would have given."""

import struct
import time
from collections.abc import Sequence
from typing import Any

from edged_drivers.contract import Missing, Probe
from edged_drivers.modbus.advice import explain_failure, reason_for
from edged_drivers.modbus.bus import Bus
from edged_drivers.modbus.grouping import request_for
from edged_drivers.modbus.master import ASK_AGAIN, Failure
from edged_drivers.modbus.pdu import ADDRESSES, BIT_FUNCTIONS, TABLES, Reply, Request, describe_exception
from edged_drivers.modbus.points import ModbusPoint
from edged_drivers.modbus.settings import RtuFramingSettings, RtuSettings
from edged_drivers.modbus.values import ORDERS, RegisterDecoder, decode_bit
from edged_drivers.shared.byte_streams.serial_port import other_holders

ATTEMPTS = 2


def inspect(bus: Bus, points: Sequence[ModbusPoint], wanted: Sequence[int], deadline: float) -> list[Probe]:
    """Ask for each point alone, whatever the bus believes of it. A mute unit is given up on early."""
    probes = []
    mute: dict[int, Probe] = {}
    answered = set()
    for number in wanted:
        unit = points[number].unit_id
        if unit in mute:
            probe = Probe(number, mute[unit].raw, None, _identity(points[number]), mute[unit].advice)
        elif time.monotonic() > deadline or bus.closing:
            probe = Probe(number, Missing.NO_TIME)
        else:
            probe = _inspect_point(bus, number, points[number])
            if probe.round_trip is not None:
                answered.add(unit)
            elif unit not in answered:
                mute[unit] = probe
        probes.append(probe)
    return probes


def _inspect_point(bus: Bus, number: int, point: ModbusPoint) -> Probe:
    master = bus.master
    request, own = request_for(bus.map.spans[number]), request_for(point.own_span())
    offset = own.address - request.address
    details = _identity(point)
    echoes = master.counters().get("echoes", 0)
    outcome = _ask(bus, request, ATTEMPTS)
    raw: float | Missing
    if isinstance(outcome, Reply) and outcome.exception is None:
        raw, advice = bus.decoders[number](outcome.data, offset), []
        if raw is Missing.INVALID:
            advice.append(
                "the value is NaN, infinite, listed in `invalid` or none of its `type`; "
                "if it should not be, check `order`"
            )
    else:
        raw, advice = reason_for(outcome), [explain_failure(master, request, outcome)]
    settings = master.unit_settings(request.unit)
    if isinstance(settings, RtuFramingSettings) and not settings.echo:
        echoed = master.counters()["echoes"] > echoes or master.heard.startswith(request.encode())
        if echoed:
            advice.append("the adapter echoes each request; set echo = true")
    if isinstance(outcome, Failure):
        if master.heard:
            details["heard"] = master.heard[:64].hex(" ")
        if (
            isinstance(settings, RtuSettings)
            and master.link.is_open
            and (others := other_holders(settings.device))
        ):
            advice.append(f"the port is also open in {others}, which may be taking the replies")
        return Probe(number, raw, None, details, "; ".join(advice))
    round_trip = master.round_trip
    details |= _readings(point, outcome, offset)
    if (exponent := point.exponent_address()) is not None and outcome.exception is None:
        (details["exponent"],) = struct.unpack_from(">h", outcome.data, 2 * (exponent - request.address))

    def neighbour(address: int) -> dict[str, Any]:
        if outcome.exception is None and 0 <= address - request.address <= request.quantity - own.quantity:
            return _readings(point, outcome, address - request.address)
        return _readings(point, _ask(bus, own._replace(address=address), 1), 0)

    details["neighbours"] = [
        {"address": address} | neighbour(address)
        for address in (own.address - 1, own.address + 1)
        if 0 <= address <= ADDRESSES - own.quantity
    ]
    return Probe(number, raw, round_trip, details, "; ".join(advice))


def _ask(bus: Bus, request: Request, attempts: int) -> Reply | Failure:
    """A reply that had to be set aside costs no attempt, the first time."""
    outcome = bus.exchange(request)
    if outcome in ASK_AGAIN:
        outcome = bus.exchange(request)
    return _ask(bus, request, attempts - 1) if isinstance(outcome, Failure) and attempts > 1 else outcome


def _identity(point: ModbusPoint) -> dict[str, Any]:
    span = point.own_span()
    return {
        "unit_id": span.unit,
        "table": TABLES[span.function],
        "address": span.start,
        "type": point.type_name(),
    }


def _readings(point: ModbusPoint, outcome: Reply | Failure, offset: int) -> dict[str, Any]:
    if isinstance(outcome, Failure):
        return {"error": outcome.value}
    if outcome.exception is not None:
        return {"error": describe_exception(outcome.exception)}
    span = point.own_span()
    if span.function in BIT_FUNCTIONS:
        return {"bit": int(decode_bit(outcome.data, offset))}
    data = outcome.data[2 * offset :][: 2 * (span.end - span.start)]
    values = {
        order: RegisterDecoder(point.type_name(), order, point.bit, (), point.bit_count)(data, 0)
        for order in ORDERS
    }
    return {
        "words": [f"0x{word}" for word in data.hex(" ", 2).upper().split()],
        "orders": {order: None if isinstance(value, Missing) else value for order, value in values.items()},
    }
