"""Positivity is proved only if each step and event gives real numbers."""

import math

import pytest

from epigen import Model


def positive(rate="b*S*I", scheme="nsfd"):
    return Model(f"I -> R : g*I; S -> I : {rate}").scheme(scheme, budget=math.inf).positive()


@pytest.mark.parametrize("change", ["b = 1/max(I - 1, 0)", "S = 1/floor(I)", "S = 1/(1 - I)^2", "b = abs(tan(I))"])
def test_an_event_that_may_divide_by_0_is_undecided(change):
    verdict = positive(f"b*S*I; every 1: {change}")
    assert verdict.holds is None and "every 1" in verdict.reason


@pytest.mark.parametrize("event", ["every 1: b = S/(S + I)", "every 1: S = S/c", "when I > 2: b = 1/(I - 1)"])
def test_an_event_may_divide_by_what_is_not_0(event):
    assert positive(f"b*S*I; {event}").certificate.check()


@pytest.mark.parametrize("below", ["1 - I + I^2)", "1 + c*I^2 - I); c >= 1", "1 + a*I + c*I^2); real a; a^2 < 4*c"])
def test_a_quadratic_without_real_roots_is_not_0(below):
    assert positive(f"b*S*I/({below}").certificate.check()


@pytest.mark.parametrize("below", ["1 + c*I^2 - I); c >= 1/5", "1 + a*I + c*I^2); real a; a^2 <= 4*c"])
def test_a_quadratic_that_can_have_a_root_is_undecided(below):
    assert positive(f"b*S*I/({below}").holds is None


@pytest.mark.parametrize("rate", ["b*S*I*sqrt({})", "b*S*I/(1 + a*{})"])
def test_the_advice_on_negative_times_works(rate):
    verdict = positive(rate.format("t"))
    assert verdict.holds is None and "max(t, 0)" in verdict.reason
    assert positive(rate.format("max(t, 0)")).holds


def test_no_advice_on_time_where_it_would_not_help():
    assert "max(t, 0)" not in positive("b*S*I*sqrt(1 - t)").reason


@pytest.mark.parametrize("scheme", ["mpe", "mprk22"])
def test_a_chance_of_escape_is_at_most_1(scheme):
    assert positive("b*S*(1 - (1 - p)^I); 0 <= p <= 1", scheme).certificate.check()


@pytest.mark.parametrize("scheme", ["mpe", "mprk22"])
def test_a_reason_is_in_the_names_of_the_model(scheme):
    verdict = positive("b*S*I*sin(sin(I)^2)", scheme)
    assert verdict.holds is None and "@" not in verdict.reason and "sin(I)" in verdict.reason
