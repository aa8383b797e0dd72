"""The likely cause of a failed request, in an operator's words."""

from edged_drivers.contract import Missing
from edged_drivers.modbus.master import Failure, Master
from edged_drivers.modbus.pdu import BAD_REQUEST, BEHIND_GATEWAY, Reply, Request, describe_exception
from edged_drivers.modbus.rtu_framing import REPLY_OVERHEAD, crc, frame
from edged_drivers.modbus.settings import RtuFramingSettings, RtuSettings
from edged_drivers.modbus.tcp_framing import TcpFramer
from edged_drivers.shared.text.durations import format_duration

_REASONS = {
    Failure.SILENT: Missing.TIMEOUT,
    Failure.GARBLED: Missing.CORRUPT,
    Failure.DROPPED: Missing.OFFLINE,
    Failure.UNSURE: Missing.CORRUPT,
    Failure.FORGOTTEN: Missing.TIMEOUT,
}
_HINTS = {
    1: "the device has no such table; try the other of holding and input",
    2: "check `table`, and whether the manual counts from 1 (`register`) or from 0 (`address`); "
    "for a device that answers only whole blocks, set `whole_blocks`",
    3: "the device may want whole values only; check `type` and `address`, or set `whole_blocks`",
}


def reason_for(outcome: Reply | Failure) -> Missing:
    if isinstance(outcome, Failure):
        return _REASONS[outcome]
    return Missing.TIMEOUT if outcome.exception in BEHIND_GATEWAY else Missing.REFUSED


def explain_refusal(outcome: Reply | Failure) -> str:
    """Why a device that is up will not give one value."""
    if isinstance(outcome, Failure) or outcome.exception is None:
        return f"no sound reply, though other addresses answer; {_HINTS[2]}"
    return f"{describe_exception(outcome.exception)}; {_HINTS.get(outcome.exception, 'see its manual')}"


def explain_failure(master: Master, request: Request, outcome: Reply | Failure) -> str:
    """Why the last exchange brought no data."""
    return (
        master.link.problem or f"unit {request.unit} on {master.link.name} {_cause(master, request, outcome)}"
    )


def _cause(master: Master, request: Request, outcome: Reply | Failure) -> str:
    settings = master.unit_settings(request.unit)
    if isinstance(outcome, Reply):
        if outcome.exception in BAD_REQUEST:
            return f"answers with {explain_refusal(outcome)}"
        where = (
            "`unit_id` and the gateway's serial side" if outcome.exception in BEHIND_GATEWAY else "its state"
        )
        return f"gives {describe_exception(outcome.exception or 0)}; check {where}"
    if outcome is Failure.DROPPED:
        return (
            "drops the link at each request; check the driver's name, `connect_pause`, and for other clients"
        )
    timeout = format_duration(settings.timeout)
    took = master.lateness.get(request.unit, 0.0)
    if took > settings.timeout or outcome is Failure.UNSURE:
        after = f" after about {format_duration(round(took, 3))}," if took else ""
        return f"answers{after} later than the timeout of {timeout}; raise `timeout`"
    if not isinstance(settings, RtuFramingSettings):
        if outcome is Failure.GARBLED:
            frames = TcpFramer().feed(master.heard)
            if frames and (unit := frames[0][1][0]) != request.unit:
                return f"is answered by unit {unit}; if it is no gateway, set unit_id = {unit}"
            return "sends replies that do not fit the request; check `unit_id`, or try modbus-rtu-over-tcp"
        return (
            f"is connected but gives no reply in {timeout}; check `unit_id` (often 1 or 255), "
            "or for a transparent serial gateway use modbus-rtu-over-tcp"
        )
    line = settings.line_format if isinstance(settings, RtuSettings) else "the gateway's line settings"
    if outcome is not Failure.GARBLED:
        other = "" if isinstance(settings, RtuSettings) else "; a translating gateway needs modbus-tcp"
        return (
            f"gives no reply in {timeout}; check its power, `unit_id`, baud and parity ({line}), "
            f"and whether wires A and B are swapped{other}"
        )
    heard = master.heard.removeprefix(frame(request.encode()))
    if len(heard) >= REPLY_OVERHEAD and crc(heard) == 0:
        if heard[0] != request.unit:
            return f"is answered by unit {heard[0]}; check `unit_id`, and for a second master on the line"
        return "replies with the wrong function or length; try a lower `max_registers`"
    return (
        f"sends bytes that are no valid reply; check baud and parity ({line}), the termination, "
        "and for two devices with one unit id"
    )
