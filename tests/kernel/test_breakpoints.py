"""Breakpoint tracking with more delays than the list of breakpoints could follow to every level."""

import numpy as np
import pytest
from runs import method_of_steps

from epigen import Model

GROUPS, END = 300, 6


def test_hundreds_of_equal_or_distinct_delays():
    solver = Model(f"index i in 1..{GROUPS}; x[i]' = -x[i](t - tau[i]); x[i](0) = 1; real x").compile("rk4")
    # Equal delays share their breakpoints, so all levels are followed. Distinct ones lose only the highest.
    for delays, error in ((np.full(GROUPS, 1.003), 1e-9), (np.random.default_rng(1).uniform(0.5, 1.5, GROUPS), 3e-8)):
        result = solver.simulate([0, END], {"tau": delays}, dt=0.01)
        assert result["x"][-1] == pytest.approx([method_of_steps(END, tau) for tau in delays], abs=error)
