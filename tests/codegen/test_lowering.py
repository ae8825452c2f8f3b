"""Arrays of groups with delays, in space and with age: lowered to loops, and compared with closed forms."""

import numpy as np
import pytest
from conftest import load

from epigen import EpigenWarning, Model, Table
from epigen.codegen import ir
from epigen.codegen.program import lower
from epigen.codegen.rendering import render
from epigen.schemes import METHODS, discretise

DELAYS = """
    index i, j in 1..{}; table slope[i](t); real x
    x[i]' = x[i](t - tau[i]); x[i](t < 0) = i*(1 + t); x[i](0) = i
    y[i]' = slope[i]; z[i]' = y[i + 1](t - tau[i]); p' = prod(y[j], j)
    y[i](0) = 0; z[i](0) = 0; p(0) = 0
"""
CYLINDER = """
    index i, j in 1..{}; space z in [0, 1]; space y in [0, 2] periodic
    u[i]' = i/10*(diff(u[i], z, 2) + diff(u[i], y, 2)) - u[i]*integral(sum(u[j], j), z, y)
    u[i](0) = i*(1 + cos(pi*z)*cos(pi*y))
    spread[i] = integral((u[i] - integral(u[i], z, y)/2)^2, z, y)
"""
COHORTS = """
    index i, j in 1..{}; age a in [0, inf] for I
    S[i]' = -i*S[i]; I[i]' = -I[i]/2; at a = 0: I[i] = i*S[i]
    S[i](0) = integral(sum(exp(-j*a/4), j), a); I[i](0) = i*S[i]*exp(-a)
    total[i] = integral(I[i], a); earlier[i] = S[i](t - 0.5)
    every 1.5: S[i] = total[i + 1], I[i] = S[i]*exp(-a)
"""


def program(model, scheme):
    return lower(discretise(model.system, METHODS[scheme]))


def test_delays_products_and_tables_by_group():
    i, tau = np.arange(1, 4), np.array([0.5, 0.75, 1])
    values = {"tau": tau, "slope": [Table([0, 1], [0, 1]), Table([0, 0.3, 1], [0, 0.6, 2]), Table([0, 2], [0, 6])]}
    run = Model(DELAYS.format(3)).simulate([0, 0.5, 1], values, scheme="rk4", dt=0.005)
    assert run["x"][1] == pytest.approx(i * (1 + (1 - tau) / 2 + 1 / 8), rel=1e-12)
    assert run["z"][2] == pytest.approx([2 * 0.5**3 / 6, 3 * 0.25**3 / 6, 0], rel=1e-10)
    assert run["p"][2] == pytest.approx(3 / 28, rel=1e-7)


def test_integrals_and_groups_on_a_cylinder():
    """Each group is a multiple of 1 plus a mode of the discrete Laplacian, and the total follows M' = -M^2."""
    run = Model(CYLINDER.format(2)).simulate([0, 0.2], scheme="rk4", dt=0.0005, grid=8)
    i, z, y = np.array([1, 2]), run.grid["z"], run.grid["y"]
    decay = sum((2 - 2 * np.cos(np.pi * h)) / h**2 for h in (z[1], y[1]))
    mean, amplitude = i / (1 + 6 * 0.2), np.exp(-i / 10 * decay * 0.2)
    mode = np.outer(np.cos(np.pi * z), np.cos(np.pi * y))
    assert run["u"][-1] == pytest.approx(mean[:, None, None] * (1 + amplitude[:, None, None] * mode), rel=1e-8)
    assert run["spread"][-1] == pytest.approx((mean * amplitude) ** 2 / 2, rel=1e-8)


def test_groups_without_age_beside_cohorts():
    # The event gives the pooled node the density of its own age.
    with pytest.warns(EpigenWarning, match="pooled"):
        run = Model(COHORTS.format(2)).simulate([0, 1, 1.5], scheme="heun", dt=0.002, grid=1000)
    i, start = np.array([1, 2]), 4 + 2

    def total(t):
        return i * start * (np.exp(-t / 2) + (np.exp(-t / 2) - np.exp(-i * t)) / (i - 0.5))

    assert run["S"][:2] == pytest.approx(start * np.exp(-np.outer([0, 1], i)), rel=1e-4)
    assert run["earlier"][1] == pytest.approx(start * np.exp(-i / 2), rel=1e-4)
    assert run["total"][1] == pytest.approx(total(1), rel=1e-4)
    # The event reads all old values before it changes any.
    assert run["S"][2] == pytest.approx([total(1.5)[1], 0], rel=1e-4)
    assert run["I"][2, :, 0] == pytest.approx(start * np.exp(-1.5 * i), rel=1e-4)


@pytest.mark.parametrize("text", [DELAYS, CYLINDER, COHORTS], ids=["delays", "space", "age"])
def test_the_code_does_not_grow_with_the_groups(text):
    few, many = (program(Model(text.format(n)), "euler") for n in (3, 300))
    sizes = [[len(list(ir.walk(f.body))) for f in ir.with_callees(each.functions)] for each in (few, many)]
    assert sizes[0] == sizes[1] and many.operations > 50 * few.operations


def test_cohorts_slide_only_if_no_old_value_is_needed_again():
    model = load("two_strain_age")
    assert program(model, "nsfd").memory.slides
    assert not program(Model(COHORTS.format(2)), "nsfd").memory.slides


def test_the_stages_of_a_step_cross_a_rectangle_together():
    model = Model("space z in [0, 1]; space y in [0, 1]; u' = diff(u, z, 2) + diff(u, y, 2)")
    step = next(f for f in program(model, "rk4").functions if f.name == "take_step")
    (sweep,) = (statement for statement in step.body if isinstance(statement, ir.Loop))
    assert len(sweep.body) == 8 and sweep.stop == ir.plus(ir.Member("rows", in_block=True), 3)


def test_emitted_code_has_the_names_of_the_model_and_no_empty_function():
    source = render(program(Model("index group in 1..2; sick[group]' = -recovery*sick[group]"), "euler"))
    assert "for group in range(1, 3):" in source and "recovery*sick" in source
    assert "pass" not in source.split()
