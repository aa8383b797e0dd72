import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged.alarms.events import Symptom
from edged.alarms.export import event_line
from edged.alarms.messages import describe


def told(kind, value, expected, tolerance, others=()):
    fields = {"value": value, "expected": expected, "tolerance": tolerance, "others": others}
    return describe(Symptom(sensor="p", kind=kind, **fields))


@pytest.mark.parametrize(
    ("symptom", "words"),
    [
        (("high", 0.009934, 0.009921, 4e-6), "p is high at 0.0099340, expected 0.0099210 ± 0.0000040"),
        (("low", 101_000.2, 104_500.0, 900.0), "p is low at 101000, expected 104500 ± 900"),
        (("high", 3.1e-9, 2e-9, 1e-10), "p is high at 3.10e-09, expected 2.00e-09 ± 1.0e-10"),
        (("stuck", 4.25, 4.25, 0), "p is stuck at 4.25"),
        (("noisy", 2.4, 0.5, 0.3), "p is noisy, moving 2.40 from read to read, usually 0.50"),
        (("out_of_step", 7, 3, 1, ("a", "b")), "p is out of step with a, b at 7.0, expected 3.0 ± 1.0"),
    ],
)
def test_a_symptom_is_told_with_the_digits_that_show_it(symptom, words):
    assert told(*symptom) == words


@given(*[st.floats(-1e300, 1e300)] * 2, st.floats(0, 1e300))
def test_any_numbers_make_a_short_line(value, expected, tolerance):
    assert len(told("high", value, expected, tolerance)) < 100


def test_a_name_cannot_steer_the_terminal_that_shows_the_journal():
    event = {"time": "", "cycle": 1, "alarm": "9f2c41d0", "event": "raised", "message": "a\x1b[2J\nb"}
    assert event_line(event).endswith(" a?[2J?b")
