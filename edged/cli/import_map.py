"""`edged import`: a vendor's register map, as a clean sensor list."""

import json
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edged.cli.file_options import with_file_options
from edged.cli.options import JsonOption, check_output
from edged.errors import InputError
from edged.text import printable

if TYPE_CHECKING:
    from edged_drivers.files.recordings import TableOptions


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


@with_file_options
def import_map(
    file: Annotated[Path, typer.Argument(metavar="MAP", help="A register map: CSV, TSV or Excel.")],
    out: Annotated[Path | None, _option("FILE", "Where to write the list. Without it, only report.")] = None,
    table: Annotated[
        str | None, _option("TABLE", "For rows that name none: holding, input, coil or discrete.", "--table")
    ] = None,
    base: Annotated[
        str | None,
        _option("BASE", "0: as on the wire. 1: counted from 1. register: 40001 is holding 0.", "--base"),
    ] = None,
    start: Annotated[
        int | None, _option("ADDRESS", "Added to each address, for offsets into a block.", "--start")
    ] = None,
    radix: Annotated[str | None, _option("10|16", "Of addresses that have no mark such as 0x.")] = None,
    scale_is: Annotated[str | None, _option("MEANING", "factor, divisor, exponent or decimals.")] = None,
    order: Annotated[
        str | None,
        _option("ORDER", "For long values, where the map gives none: ABCD, CDAB, BADC or DCBA.", "--order"),
    ] = None,
    first_byte: Annotated[str | None, _option("high|low", "Which byte of a register is at offset 0.")] = None,
    types: Annotated[
        list[str] | None,
        _option("[THEIRS=]OURS", "What a type name means, or a row with none. Repeatable.", "--type"),
    ] = None,
    scales: Annotated[
        list[str] | None,
        _option("THEIRS=OURS", "The factor or formula that a cell of scales means. Repeatable.", "--scale"),
    ] = None,
    column: Annotated[
        list[str] | None, _option("ROLE=COLUMN", "What a column is, as in address=Offset. Repeatable.")
    ] = None,
    ignore: Annotated[list[str] | None, _option("COLUMN", "A column to pass over. Repeatable.")] = None,
    as_json: JsonOption = False,
    file_options: "TableOptions | None" = None,
) -> None:
    """Turn a vendor's register map into a sensor list. Asks, and writes nothing, where it can be read two ways."""
    from edged_drivers.files import register_maps
    from edged_drivers.files.register_maps.account import account_of
    from edged_drivers.modbus.pdu import FUNCTIONS
    from edged_drivers.modbus.values import ORDERS

    if out:
        check_output(out, [file], "the map")
    if unpaired := [text for text in column or () if "=" not in text]:
        raise InputError(f"--column {unpaired[0]!r} must be ROLE=COLUMN, as in --column address=Offset")
    if unpaired := [text for text in scales or () if "=" not in text]:
        raise InputError(f"--scale {unpaired[0]!r} must be THEIRS=OURS, as in --scale tenths=0.1")
    options = register_maps.MapOptions(
        table=_choice("--table", table, FUNCTIONS),
        base=_choice("--base", base, ("0", "1", "register")),
        start=start,
        radix=int(_choice("--radix", radix, ("10", "16"))) if radix else None,
        scale_is=_choice("--scale-is", scale_is, ("factor", "divisor", "exponent", "decimals")),
        order=_choice("--order", order, ORDERS),
        first_byte=_choice("--first-byte", first_byte, ("high", "low")),
        types={text.rpartition("=")[0]: text.rpartition("=")[2] for text in types or ()},
        scales={text.rpartition("=")[0]: text.rpartition("=")[2] for text in scales or ()},
        columns=[(text.partition("=")[0].strip().lower(), text.partition("=")[2]) for text in column or ()],
        ignore=ignore or (),
    )
    findings = register_maps.import_map(file, options, file_options)
    if findings.questions:
        findings.sensors = []
    print(json.dumps(asdict(findings)) if as_json else "\n".join(map(printable, account_of(findings))))
    if findings.questions:
        heading = f"{file} can be read in more than one way, so nothing was written:"
        raise InputError("\n  - ".join(map(printable, [heading, *findings.questions])))
    if not findings.sensors:
        raise InputError(f"{file}: no row gives a sensor")
    if out:
        # With a byte-order mark, or Excel shows the names in the local code page.
        text = register_maps.sensor_list_text(findings)
        out.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")
    if not as_json:
        done = (
            f"Wrote {len(findings.sensors):,} sensors to {out}"
            if out
            else f"{len(findings.sensors):,} sensors"
        )
        print(f"{done}. Compare `edged probe` with the device's own display before you trust them.")


def _choice(option: str, given: str | None, choices: Collection[str]) -> Any:
    found = next((choice for choice in choices if given and choice.lower() == given.strip().lower()), None)
    if given is not None and found is None:
        raise InputError(f"{option} {given!r}: choose from {', '.join(choices)}")
    return found
