"""Time budgets."""

import multiprocessing
import os
import signal
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from conftest import python

import epigen
from epigen import Model
from epigen.algebra.budget import within


def hard_model(size=9):
    return Model(
        "\n".join(
            f"x{i}' = a{i} - x{i}^3*x{(i + 1) % size} + b{i}*x{(i + 3) % size}^2 - x{i}*x{(i + 5) % size}/(c{i} + x{i})"
            for i in range(size)
        )
    )


def test_a_budget_holds_in_any_thread_and_leaves_nothing_running(ctrl_c):
    def pids():
        return {child.pid for child in psutil.Process().children()}

    before, caught = pids(), []

    def work():
        with pytest.raises(epigen.BudgetError, match="budget=") as error:
            hard_model().equilibria(budget=0.5)
        caught.append(error)

    thread = threading.Thread(target=work)
    thread.start()
    thread.join(30)
    assert caught and pids() == before
    timer = threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT))
    start = time.monotonic()
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        hard_model().equilibria(budget=600)
    timer.join()
    assert time.monotonic() - start < 30 and pids() == before


def test_answers_warnings_and_errors_come_back():
    def nested():
        warnings.warn("from the child", epigen.EpigenWarning, stacklevel=1)
        return os.getpid(), within(1, "The inner call", os.getpid)

    with pytest.warns(epigen.EpigenWarning, match="from the child"):
        outer, inner = within(60, "The outer call", nested)
    assert outer == inner != os.getpid()
    with pytest.raises(epigen.ArgumentError, match="positive"):
        within(60, "The outer call", lambda: within(-1, "The inner call", int))
    with pytest.raises(epigen.AnalysisError, match="ZeroDivisionError"):
        within(60, "The division", lambda: 1 / 0)
    with pytest.raises(epigen.BudgetError, match="memory"):
        within(60, "The work", lambda: os.kill(os.getpid(), signal.SIGKILL))
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(lambda k: within(60, "The square", lambda: k * k), range(12))) == [
            k * k for k in range(12)
        ]


def in_a_worker():
    # As in a worker of Dask, and on macOS.
    multiprocessing.set_start_method("spawn", force=True)
    with pytest.raises(epigen.BudgetError, match="budget="):
        within(0.05, "The wait", lambda: time.sleep(60))
    return within(60, "The sum", lambda: 1 + 1), multiprocessing.current_process().daemon


def test_a_budget_holds_in_a_daemonic_worker():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(in_a_worker) == (2, True)


def test_scipy_is_imported_only_when_needed_and_not_by_each_child():
    script = """
import sys, epigen
from epigen.algebra.bracketing import zero_between
from epigen.algebra.budget import within
loaded = lambda: "scipy" in sys.modules
print(within(60, "R0", lambda: (epigen.load("sir").R0(), loaded()))[1])
within(60, "The zero", lambda: zero_between(lambda x: x - 1, 0, 3))
print(within(60, "The next call", loaded))
"""
    assert python(script).split() == ["False", "True"]
