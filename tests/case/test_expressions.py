import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pf_fem import InputError
from pf_fem.case.expressions import Expression
from pf_fem.support.units import parse_duration, parse_rate

AT = {"t": 86400.0, "x": 2.0, "y": -3.0, "z": 0.5, "depth": 4.0}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*3 - 4/8", 6.5),
        ("-x**2", -4),
        ("2**-1", 0.5),
        ("t/day + year/day + hour", 1 + 365.25 + 3600),
        ("7 % 4 + 7 // 4", 4),
        ("where(x <= 5, 10, 1/0)", 10),
        ("where(1 < x < 1.5, 1, 0) + 2*(1 < x < 3)", 2),
        ("(x > 1) + (y < 0) - (z == 0.5)", 1),
        ("(x > 1 and y > 0) + 2*(x > 1 or y > 0) + 4*(not x)", 2),
        ("min(x, y, z) + max(x, depth) + abs(y)", 4),
        ("exp(log(sqrt(depth))) * cos(pi) + sin(pi/2)", -1),
        ("erf(z) + tanh(z)", math.erf(0.5) + math.tanh(0.5)),
        ("1 +\n   x", 3),
    ],
)
def test_values(text, expected):
    assert Expression(text)(AT) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "only numbers"),
        ("open('x')", "unknown function 'open'"),
        ("x.real", "only numbers"),
        ("(lambda: 1)()", "only numbers"),
        ("[1][0]", "only numbers"),
        ("'5'", "only numbers"),
        ("sin(*x)", "only numbers"),
        ("dept", "Did you mean 'depth'"),
        ("x^2", r"write \*\*"),
        ("1,5", "point for decimals"),
        ("sin(1, 2)", "takes 1 arguments"),
        ("2 x", "invalid"),
        ("", "invalid"),
        ("1e999", "too large"),
        ("-" * 300 + "1", "nests deeper"),
        ("(" * 3000 + "1" + ")" * 3000, "nested"),
        ("1+" * 6000 + "1", "limit is 10,000"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Expression(text)


def test_a_tower_of_powers_overflows_at_once():
    assert Expression("9**9**9**9")(AT) == math.inf


WORDS = "t x depth pi 1 0 2.5 1e308 + - * / ** % // ( ) , < >= == . ' j ^"
WORDS += " and or not where min sqrt log erf"


@settings(max_examples=600)
@given(
    st.one_of(
        st.text(max_size=30), st.lists(st.sampled_from(WORDS.split()), max_size=12).map(" ".join)
    )
)
def test_any_text_gives_a_number_or_our_error(text):
    try:
        value = Expression(text)(AT)
    except InputError:
        return
    assert np.asarray(value).dtype == float
    assert np.ndim(value) == 0


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("6 h", 21600), ("30d", 2592000), ("50 yr", 1577880000), ("1.5e1 min", 900), (3, 3), ("7", 7)],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


def test_rates():
    assert parse_rate("5 / d") == 5 / 86400
    with pytest.raises(InputError, match="not a rate"):
        parse_rate("5 d")


@pytest.mark.parametrize(
    "given", ["1 m", "1 month", "1,5 d", "5 / d", True, math.nan, "1e999 s", []]
)
def test_what_is_no_duration(given):
    with pytest.raises(InputError, match="not a duration"):
        parse_duration(given)


@settings(max_examples=400)
@given(
    st.one_of(st.text("0123456789.e+-/ dhyrs", max_size=12), st.text(), st.floats(), st.integers())
)
def test_any_duration_is_finite_or_refused(given):
    for parse in (parse_duration, parse_rate):
        try:
            assert math.isfinite(parse(given))
        except InputError as error:
            assert "is not a" in str(error)
