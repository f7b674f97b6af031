from decimal import Decimal

from otel_usage.rendering import cells


def test_units_round_into_the_next_one():
    assert [cells.count(n) for n in (99_999, 999_499, 999_500)] == ["99,999", "999k", "1.00M"]
    assert [cells.duration(n) for n in (0.04, 999.6, 119_900)] == ["0.04ms", "1.00s", "2m00s"]
    assert [cells.percent(n) for n in (0, 0.01, 99.99, 100)] == ["0%", "<0.1%", ">99.9%", "100%"]


def test_signs_never_stack_and_a_bound_of_zero_is_unknown():
    tiny = Decimal("0.00001")
    cases = [("≥", Decimal(2)), ("≥", Decimal(0)), ("≥", tiny), ("~", tiny), ("~", None)]
    shown = [cells.marked(sign, cells.money, value) for sign, value in cases]
    assert shown == ["≥$2.00", "-", ">$0", "<$0.0001", "-"]
