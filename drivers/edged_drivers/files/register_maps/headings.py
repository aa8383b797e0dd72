"""The headings that vendors give their columns, by the role that each has."""

import re

from edged_drivers.files.recordings.names import name_key, without_unit

_SIDE = r"(scaled|eng(ineering)?(units?)?|eu|display|real)"

# The first that fits both the heading and the cells is taken.
_HEADINGS = {
    "unit_id": r"(modbus)?(unitid|slave(id|addr(ess)?|no)?|device(id|addr(ess)?)|station|serverid)",
    "scale_address": r"scaleaddress",
    "bit_count": r"bit(count|length|width|size)|(number|no)ofbits",
    "bit": r"(start)?bits?(no|nr|number|offset|index|position|pos|range)?",
    "function": r"(modbus|read|supported)*(function|func|fc|funktion)s?(codes?)?(read|r)?|功能码",
    "table": r"(modbus)?(table|area|(reg(ister)?|object|memory|address|point)?(type|typ|area|space|kind|bank))"
    r"|寄存器类型",
    "end": r"(addr(ess)?|reg(ister)?)?(end|last|to|stop)(addr(ess)?|reg(ister)?)?",
    "size": r"(data|reg(ister)?s?|words?|bytes?)?(size|len|length|count|quantity|qty|width)"
    r"(in)?(reg(ister)?s?|words|bytes)?"
    r"|(number|num|no|nr|n|cnt)?(of)?(reg(ister)?s|words|bytes)|anzahl|länge|长度",
    "address": r"(modbus|mb|start(ing)?|first|pdu|plc|modicon|protocol|data|holding|input|coil|hex|dec(imal)?|base|io"
    r"|physical|logical|point|relative|absolute)*"
    r"(addr(ess(es)?)?|adr(ess)?e?|reg(ister)?s?|ref(erence)?|start|hex|dec)"
    r"(start|addr(ess)?|adr(esse)?|number|num|no|nr|id|index|offset|hex(adecimal)?|dec(imal)?|[01]based|base[01])*"
    r"|dirección|direccion|indirizzo|registro|registre|адрес|регистр|(寄存器)?地址",
    "type": r"(data|value|var(iable)?|raw|daten|register)?(type|typ|format|encoding)|tipo|тип|(数据)?类型",
    "signed": r"(is)?signed|sign(edness)?",
    "word_swap": r"(word|register)s?swap(ped)?|swap(ped)?(words?|registers?)?",
    "byte_swap": r"bytes?swap(ped)?|swap(ped)?bytes?",
    "order": r"(byte|word)?(order|swap|endian(n?ess)?)",
    "access": r"(client|read|user)?access(type|mode|rights?|level)?|rw|readwrite|action|mode|permissions?|attribute"
    r"|write?able|zugriff|读写",
    "raw_low": r"raw(low|lo|min(imum)?|zero)|minraw",
    "raw_high": r"raw(high|hi|max(imum)?|full(scale)?)|maxraw",
    "scaled_low": rf"{_SIDE}(low|lo|min(imum)?|zero)|min{_SIDE}",
    "scaled_high": rf"{_SIDE}(high|hi|max(imum)?|full(scale)?)|max{_SIDE}",
    "raw_range": r"(raw|register|modbus)(value)?range",
    "scaled_range": rf"{_SIDE}(value)?range",
    "negate": r"negate(value)?",
    "factor": r"multipl(ier|icator|y(by)?|ikator)|mult|resolution|lsb|auflösung",
    "divisor": r"divi(sor|der|de(by)?)|teiler",
    "exponent": r"(scale)?exp(onent)?|poweroften",
    "decimals": r"decimals?(places|points?|digits)?|dp|precision|nachkommastellen",
    "scale": r"(scal(e|ing|ar)|conversion)?(factor|faktor)|scal(e|ing|er|ar)|sf|gain|ratio|coeff?(icient)?|formula"
    r"|conversion|skalierung|escala|系数|倍率|精度|增益",
    "offset": r"(value)?offset|bias",
    "unit": r"(eng(ineering)?|measurement|data|si)?units?(ofmeasure(ment)?)?|uom|einheit|unité|unidad|unità|单位",
    "range": r"(value|data|valid|setting)?(range|values)|min(imum)?(value)?",
    "invalid": r"invalid|nan(value)?",
    "mean": r"mean",
    "sd": r"sd",
    "group": r"(device|dev|service|group|block|section|category|component|equipment|module)(name)?",
    "name": r"(tag|sensor|signal|point|variable|var|parameter|param|register|data|item|field|documented|short|object)?"
    r"name|tag|sensor|signal|point|variable|parameter|symbol|quantity|measurement|item|datapoint"
    r"|bezeichnung|nom|nombre|nome|名称|наименование",
    "description": r".*description.*|desc|label|meaning|comments?|notes?|remarks?|definition|details|contents?|function"
    r"|beschreibung|descripción|descrizione|描述|说明|备注",
}
ROLES = (*_HEADINGS, "prefix")
SCALES = ("scale", "factor", "divisor", "exponent", "decimals")
REMARK = re.compile(r"(comment|note|remark|detail|bemerkung|备注)s?")
"""The headings of descriptions that add to a row's name, and never stand for it."""
MAY_REPEAT = ("address", "name", "description", "scale", "range")
# For a role that no column has yet, a word of the heading will do.
WORDS = {
    "function": r"function|\bfc\b",
    "size": r"size|length|count|number of|\bno\b.* of",
    "type": r"type|format",
    "address": r"addr|adress|\breg(ister)?\b",
    "divisor": r"divis|divid",
    "factor": r"multipl|resolution|^res\b",
    "scale": r"scal(e|ing)|factor|gain|^times$|transform|weight",
    "access": r"access",
    "name": r"name|title|variable|parameter|metric|signal",
    "unit": r"\bunits?$",
}


def named_roles(heading: str) -> list[str]:
    if says := re.fullmatch(r"(?:scal|factor|gain).*\(.*?(?:(divi)|multipl).*\)", heading[:100].lower()):
        return ["divisor" if says[1] else "factor"]
    keys = {name_key(heading[:100]), name_key(without_unit(heading))}
    return [role for role, pattern in _HEADINGS.items() if any(re.fullmatch(pattern, key) for key in keys)]


def is_heading(cell: str) -> bool:
    return bool(named_roles(cell) or (len(cell) < 40 and re.search(WORDS["address"], cell.lower())))
