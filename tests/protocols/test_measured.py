import math

import pytest

from protocols.measured import Measured, significant, with_error


@pytest.mark.parametrize(
    ("value", "se", "text"),
    [
        (0.61987, 0.0104, "0.620 ± 0.010"),
        (1234.5, 180.2, "1,234 ± 180"),
        (1.5, 0.0999, "1.50 ± 0.10"),
        (-0.0001, 0.3, "0.00 ± 0.30"),
        (2.5, math.nan, "2.50 ± ?"),
        (None, None, "–"),
    ],
)
def test_a_value_is_written_to_the_second_digit_of_its_error(value, se, text):
    assert with_error(value, se) == text


def test_a_table_can_fix_the_decimals():
    assert f"{Measured(17.271, 0.8):.2f}" == "17.27 ± 0.80"


@pytest.mark.parametrize(
    ("value", "text"),
    [(430.2, "430"), (0.62, "0.620"), (123_456, "123,000"), (9.996, "10.0"), (3e12, "3.00 × 10¹²")],
)
def test_numbers_have_no_stray_point_and_no_e(value, text):
    assert significant(value) == text
