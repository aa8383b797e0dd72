"""Scales and offsets that stand only in a row's words. They are never applied, only pointed out."""

import re
from collections.abc import Iterator, Sequence

from edged_drivers.files.recordings import name_key
from edged_drivers.files.register_maps.scales import TIMES, VALUE, Scale

_LONGEST = 500
SCALE_WORDS = re.compile(
    rf"(\*|(?<![\w.]){TIMES}) ?(10+|0[.,]0*1)\b|\b10+ ?{TIMES}(?!\w)|/ ?10+\b"
    rf"|(?<![\w.,])0[.,]0*1(?![0-9])|tenths|hundredths"
    r"|(divide|multipl|scale)\w* (by|of|with)",
    re.IGNORECASE,
)
_OFFSET_WORD = re.compile(r"\b(offset|bias(ed)?|versatz)\b|偏移", re.IGNORECASE)
_OFFSET_SUM = re.compile(
    r"\b(offset|bias)( of| by| is|:|=)? ?[-+]?[0-9]{2}|\b(subtract|add|minus|plus) [0-9]{2,4}\b"
    rf"|[0-9]{{2}} (is )?(added|subtracted)|\b{VALUE} ?[-+] ?[0-9]{{2}}",
    re.IGNORECASE,
)
_QUANTITY = r"(?<![\w.,])(-?[0-9]+(?:[.,][0-9]+)?) ?([%°℃]?[^\W\d]{0,4}?)"
_EXAMPLE = re.compile(
    rf"{_QUANTITY} ?(?:=>?|->|→|:|\b(?:(?:is )?(?:sent|given|stored|shown|read) )?as"
    rf"|\b(?:is|means|equals|represents|corresponds to|for)) ?{_QUANTITY}(?![\w.,]?[0-9]|\w)"
)
_LAST_DIGIT = 0.51
"""The share of one raw count by which a worked example may be rounded."""


def _unit_key(unit: str) -> str:
    return name_key(unit).removeprefix("deg") or unit.strip()


def _examples(text: str, unit: str) -> Iterator[tuple[float, float]]:
    """The raw number and the value of each worked example, such as "1250 is 25.0 C", in the row's own unit."""
    for found in _EXAMPLE.finditer(text) if unit else ():
        sides = {_unit_key(found[at + 1]): float(found[at].replace(",", ".")) for at in (1, 3)}
        if sides.keys() == {"", _unit_key(unit)} and len(sides) == 2:
            yield sides[""], sides[_unit_key(unit)]


def scale_doubt(names: Sequence[str], others: Sequence[str], unit: str, scale: Scale | None) -> str | None:
    """Why a row's words put its scale in doubt. `scale` is None where another register holds it."""
    texts = [text[:_LONGEST] for text in (*names, *others)]
    if scale:
        examples = [pair for text in texts for pair in _examples(text, unit)]
        errors = [abs(raw * scale.number + scale.offset - value) for raw, value in examples]
        if errors:
            fits = max(errors) <= _LAST_DIGIT * abs(scale.number)
            return (
                None
                if fits
                else "an example in its text does not fit its scale; give its `scale` and `offset`"
            )
    # A row that is itself called an offset holds one, and needs none.
    is_offset = any(_OFFSET_WORD.search(name.replace("_", " ")) for name in texts[:1])
    if not (scale and scale.offset) and any(
        _OFFSET_SUM.search(text) or (not is_offset and _OFFSET_WORD.search(text)) for text in texts
    ):
        return "no offset, though its text speaks of one; give its `offset`, which is added after scaling"
    if scale and scale.number == 1 and any(map(SCALE_WORDS.search, (*texts, unit))):
        return "not scaled, though its text speaks of a scale; give its `scale`"
    return None
