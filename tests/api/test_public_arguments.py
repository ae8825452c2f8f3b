"""Any argument of any public call ends in a result or an `EpigenError`, and none is misread.

One argument of a valid call, or one part of it, is replaced at a time. With EPIGEN_WHOLE_SUITE set every value is tried
in every place, and else a seeded sample.
"""

import datetime
import decimal
import itertools
import math
import random
import warnings
from fractions import Fraction
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import sympy as sp
import xarray as xr
from conftest import WHOLE_SUITE, load
from public_calls import public_calls

import epigen

#: How many of the values each place gets in a sample.
SAMPLE = 1


def hostile_values():
    """Return new ones each time, since some can be used up."""
    x, endless = sp.Symbol("x"), []
    endless.append(endless)
    return [
        None, True, object(), len, "", "0.5", "a\0b", "ñ" * 300, b"1", 1j, np.complex128(1), math.nan, math.inf, 0,
        10**400, -1, 2.5, Fraction(1, 3), decimal.Decimal("0.5"), np.datetime64("2020-01-01"), np.timedelta64(1, "D"),
        datetime.timedelta(1), Path("no/such"), [], [None], ["a", 1], [[1], [1, 2]], endless, range(10**30), {1, 2},
        (k for k in (1, 2)), {}, {1: 2}, {(1, 2): None, None: "a"}, np.array(0.5), np.zeros(0), np.array([0.5, 1]),
        np.ones((2, 2, 2)), np.array([1, "2"], object), np.ma.masked, np.ma.array([1, 2], mask=[0, 1]),
        np.zeros(2, "f8,f8"), x, sp.oo, sp.I, x > 0, sp.Matrix([1, 2]), pd.NA, pd.Series([1.0, None]),
        pd.DataFrame({"beta": [1, 2]}), xr.DataArray([1.0, 2.0]), epigen.Table([0, 1], [1, 2]),
    ]  # fmt: skip


def places(call):
    """Yield the name of each place, and a function that gives the arguments with a value there."""
    for name in call.parameters:
        valid = call.valid.get(name)
        yield name, lambda x, name=name: {name: x}
        if isinstance(valid, list) and valid:
            yield f"{name}[-1]", lambda x, name=name, valid=valid: {name: [*valid[:-1], x]}
        if isinstance(valid, dict) and valid:
            key = next(iter(valid))
            yield f"{name}[{key}]", lambda x, name=name, valid=valid, key=key: {name: {**valid, key: x}}


def failures(name, call, folder):
    """Yield a line for each value that ends in another exception."""
    count = len(hostile_values())
    for place, arguments in places(call):
        for k in range(count) if WHOLE_SUITE else random.Random(name + place).sample(range(count), SAMPLE):
            value = hostile_values()[k]
            shown = " ".join(repr(value).split())[:40]
            try:
                repr(call(folder, **arguments(value)))
            except epigen.EpigenError:
                pass
            except Exception as error:  # noqa: BLE001
                is_users_own = place == "output" and value is len
                if not (is_users_own or (name.startswith("assert_") and str(error).startswith("The claim"))):
                    yield f"{name}({place} = {shown}): {error!r}"[:300]
            finally:
                plt.close("all")


def test_wrong_arguments_end_in_a_result_or_an_epigen_error(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = [line for name, call in public_calls(tmp_path).items() for line in failures(name, call, tmp_path)]
    assert not found, "\n".join(found)


MASKED = np.ma.array([0.5, 0.7], mask=[0, 1])


@pytest.mark.parametrize(
    "beta", [MASKED, list(MASKED), [MASKED], np.ma.array([0.5, 1], object, mask=[0, 1])], ids=range(4)
)
def test_a_masked_member_fails(beta):
    with pytest.warns(epigen.EpigenWarning, match="1 of 2 members failed"):
        runs = load("sir").sweep([0, 1], {"beta": beta})
    assert runs.failed.ravel().tolist() == [False, True]


@pytest.mark.parametrize("beta", [MASKED, list(MASKED), {1: 0.5, 2: MASKED[1]}], ids=range(3))
def test_a_masked_element_is_no_value_in_an_analysis(beta):
    model = epigen.Model("index i in 1..2; S[i] -> I[i] : beta[i]*S[i]*I[i]; I[i] -> : I[i]; S[i](0) = 1; I[i](0) = 0")
    for analysis in (model.R0, model.elasticities, model.steady_states):
        with pytest.raises(epigen.ArgumentError, match="beta"):
            analysis({"beta": beta}, budget=math.inf)


@pytest.mark.parametrize(
    "arguments",
    [
        {"times": MASKED},
        {"times": [0, np.datetime64("2020-01-01")]},
        {"times": [0.0, np.timedelta64(3, "h")]},
        {"times": pd.to_timedelta([0, 1], "D")},
        {"times": [0, True]},
        {"times": np.array([0, "1"], object)},
        {"times": bytearray(b"12")},
        {"parameters": {"beta": np.ma.masked}},
        {"parameters": {"beta": pd.Series(["0.5"], dtype=object)}},
        {"parameters": {"beta": [Fraction(1, 2), np.complex128(1j)]}},
        {"dt": True},
        {"max_steps": True},
        {"threads": True},
        {"progress": "no"},
    ],
    ids=lambda arguments: next(iter(arguments)),
)
def test_what_is_no_number_is_not_taken_for_one(arguments):
    with pytest.raises(epigen.ArgumentError, match=next(iter(arguments)).replace("parameters", "beta")):
        load("sir").sweep(**{"times": [0, 1], **arguments})


def test_a_duration_is_no_value_in_an_analysis():
    with pytest.raises(epigen.ArgumentError, match="unit"):
        load("sir").R0({"gamma": np.timedelta64(5, "ns")}, budget=math.inf)


def test_true_and_false_are_indicators_among_a_models_values():
    assert load("sir").sweep([0, 1], {"beta": [False, True]}).parameters["beta"].tolist() == [0, 1]


def test_text_does_not_force_a_file_to_be_replaced(tmp_path):
    (path := tmp_path / "mine.csv").write_text("mine")
    for save in (load("sir").save, load("sir").simulate([0, 1]).save):
        with pytest.raises(epigen.ArgumentError, match="True or False"):
            save(path, "no")
    assert path.read_text() == "mine"


def test_names_may_come_from_an_iterator():
    assert load("sir").R0({"beta": 0.4, "gamma": 0.1}, iter(["I"])) == 4
    with pytest.raises(epigen.ArgumentError, match="limit"):
        load("sir").simulate([0, 1], keep=itertools.repeat("I"))


def test_arrays_are_not_dealt_out_among_sensitivities():
    with pytest.raises(epigen.ArgumentError, match="one number"):
        load("sir").sensitivities([0, 1], {"beta": [0.3, 0.4]}, to=["beta", "gamma"])


def test_editing_an_input_leaves_a_result_alone(tmp_path):
    times, beta, first, dt = np.array([0.0, 1]), np.array([0.3, 0.4]), np.array([0.1, 0.2]), np.array([0.5, 0.25])
    runs = load("sir").sweep(times, {"beta": np.broadcast_to(beta, (3, 2))}, {"I": pd.Series(first, copy=False)}, dt=dt)
    diagram = load("sir").bifurcation_diagram("beta", beta, settle=1, draw=False)
    for array in (times, beta, first, dt):
        array[:] = 9
    runs.save(tmp_path / "runs.csv")
    assert pd.read_csv(tmp_path / "runs.csv").iloc[3][["dt", "beta", "I(0)", "t"]].tolist() == [0.25, 0.4, 0.2, 1]
    assert runs.settings["parameters"]["beta"][0].tolist() == runs["beta"][0, :, 0].tolist() == [0.3, 0.4]
    assert diagram.values.tolist() == [0.3, 0.4]
