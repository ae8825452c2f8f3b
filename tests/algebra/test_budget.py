"""Time budgets, and the workers that keep them."""

import ctypes
import importlib
import math
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from functools import cached_property
from pathlib import Path

import flint
import numpy as np
import psutil
import pytest
import sympy as sp
from conftest import WHOLE_SUITE, load, python
from hypothesis import given, settings
from hypothesis import strategies as st

import epigen
from epigen import Model
from epigen.algebra.budget import within
from epigen.algebra.workers import pool, serving, worker
from epigen.schemes import Method
from epigen.step.builder import StepBuilder

slow = pytest.mark.skipif(not WHOLE_SUITE, reason="each new worker takes a second")
linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has this")


def there(work):
    return within(60, "The work", work)


def hard_model(size=9):
    return Model(
        "\n".join(
            f"x{i}' = a{i} - x{i}^3*x{(i + 1) % size} + b{i}*x{(i + 3) % size}^2 - x{i}*x{(i + 5) % size}/(c{i} + x{i})"
            for i in range(size)
        )
    )


def has_ended(pid, seconds=0):
    end = time.monotonic() + seconds
    try:
        while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
            if time.monotonic() > end:
                return False
            time.sleep(0.02)
    except psutil.NoSuchProcess:
        pass
    return True


class TestLimits:
    def test_a_budget_holds_in_any_thread_and_leaves_nothing_running(self):
        pid = there(os.getpid)
        with ThreadPoolExecutor(1) as thread, pytest.raises(epigen.BudgetError, match="budget of 0.3 s"):
            thread.submit(hard_model().equilibria, budget=0.3).result()
        assert not psutil.pid_exists(pid)

    def test_the_start_of_a_worker_is_not_counted(self):
        pool.stop_workers()
        assert within(0.25, "The sum", lambda: 1 + 1) == 2

    def test_ctrl_c_stops_the_call_and_spares_an_idle_worker(self, ctrl_c):
        os.kill(pid := there(os.getpid), signal.SIGINT)
        assert there(os.getpid) == pid
        caller = os.getpid()
        with pytest.raises(KeyboardInterrupt):
            within(600, "The wait", lambda: (os.kill(caller, signal.SIGINT), time.sleep(600)))
        assert not psutil.pid_exists(pid)
        assert load("sir").R0({"beta": 3, "gamma": 2}) == 1.5

    @pytest.mark.parametrize("budget", [math.inf, 10**400, 1e300, Fraction(10**400, 3), np.inf], ids=type)
    def test_no_limit(self, budget):
        assert within(budget, "The work", os.getpid) == os.getpid()
        assert load("sir").R0({"beta": 3, "gamma": 2}, budget=budget) == 1.5

    @pytest.mark.parametrize("budget", [1e9, np.float32(60), np.int64(60), Fraction(121, 2), sp.Integer(60)])
    def test_any_real_number(self, budget):
        assert within(budget, "The work", os.getpid) != os.getpid()

    @pytest.mark.parametrize(
        "budget", [0, -1, -(10**400), -math.inf, math.nan, True, np.True_, "30", b"1", [1], 1j, np.ones(2)], ids=type
    )
    def test_what_is_no_budget(self, budget):
        for call in (load("sir").R0, load("sir").steady_states, load("sir").scheme("euler").positive):
            with pytest.raises(epigen.ArgumentError, match="positive number of seconds"):
                call(budget=budget)


class TestOutcomes:
    def test_answers_warnings_and_errors_come_back(self):
        def nested():
            warnings.warn("from the worker", epigen.EpigenWarning, stacklevel=1)
            return os.getpid(), within(1, "The inner call", os.getpid)

        for _ in range(2):
            with pytest.warns(epigen.EpigenWarning, match="from the worker"):
                outer, inner = there(nested)
            assert outer == inner != os.getpid()
        with pytest.raises(epigen.ArgumentError, match="positive"):
            there(lambda: within(-1, "The inner call", int))
        with pytest.raises(epigen.AnalysisError, match="ZeroDivisionError"):
            there(lambda: 1 / 0)
        with pytest.raises(epigen.ParseError) as error:
            there(lambda: Model("x' = 1\ny' = )"))
        assert error.value.line == 2
        assert there(os.getpid) == outer

    def test_printing_and_reading_do_no_harm(self, capsys):
        assert there(lambda: (print("β", end=""), os.write(2, b"\xff\n"), sys.stdin.read())[2]) == ""
        assert capsys.readouterr().err.startswith("β")
        assert there(lambda data=bytes(range(256)) * 4000: data[::-1]) == bytes(range(255, -1, -1)) * 4000

    @pytest.mark.parametrize(
        ("crash", "message"),
        [
            (lambda: os.kill(os.getpid(), signal.SIGKILL), "signal 9"),
            pytest.param(lambda: ctypes.string_at(0), r"Segmentation fault(.|\n)*string_at", marks=slow),
            pytest.param(lambda: os._exit(3), "code 3", marks=slow),
        ],
    )
    def test_a_crash_is_not_called_a_lack_of_memory(self, crash, message):
        with pytest.raises(epigen.AnalysisError, match=message) as error:
            there(crash)
        assert "memory" not in str(error.value) and not isinstance(error.value, epigen.BudgetError)

    @linux
    def test_a_lack_of_memory_is(self):
        terms = psutil.virtual_memory().total // 16
        with pytest.raises(epigen.BudgetError, match="ran out of memory"):
            there(lambda: flint.fmpz_poly([1]).left_shift(terms).degree())

    @slow
    def test_so_is_a_kill_for_memory(self, monkeypatch):
        monkeypatch.setattr(worker, "_kills_for_memory", iter([b"0", b"1"]).__next__)
        with pytest.raises(epigen.BudgetError, match="ran out of memory"):
            there(lambda: os.kill(os.getpid(), signal.SIGKILL))

    @slow
    def test_a_worker_that_has_grown_or_died_is_replaced(self):
        first = there(lambda: (setattr(sys, "ballast", b"x" * 2 * serving.MAX_GROWTH), os.getpid())[1])
        assert has_ended(first)
        os.kill(second := there(os.getpid), signal.SIGKILL)
        assert has_ended(second, 30) and there(os.getpid) not in (first, second)

    def test_without_an_interpreter_the_work_is_still_done(self, monkeypatch, tmp_path):
        monkeypatch.setattr(pool, "_idle", [])
        (broken := tmp_path / "broken").write_text("#!/bin/sh\necho no such library; exit 7")
        broken.chmod(0o700)
        for executable, why in (("", "no Python"), (tmp_path / "none", "No such file"), (broken, "7.\nno such lib")):
            monkeypatch.setattr(sys, "executable", str(executable))
            with pytest.warns(epigen.EpigenWarning, match=f"no time limit.*{why}"):
                assert there(os.getpid) == os.getpid()


def either(a, b, evaluate):
    return sp.Piecewise((a, x > 0), (b, True), evaluate=evaluate)


x, y = sp.symbols("x y")
expressions = st.recursive(
    st.sampled_from([x, y, sp.Dummy("x"), sp.Dummy(positive=True), sp.S.Half, sp.Float(0.1), sp.Function("f")(x)]),
    lambda parts: st.builds(
        lambda make, a, b: make(a, b, evaluate=False),
        st.sampled_from([sp.Add, sp.Mul, sp.Pow, sp.Max, sp.atan2, either]),
        parts,
        parts,
    ),
    max_leaves=6,
)
WEIGHT = 1


def weighted(system):
    step, t, dt = StepBuilder(system), epigen.t, epigen.dt
    step.combine(step.y_next, step.y.each + WEIGHT * dt * step.rates("k", t, step.y).each)
    return step.finish()


class TestWhatIsSent:
    @settings(max_examples=40)
    @given(expressions)
    def test_expressions_arrive_as_they_stand(self, expr):
        def look():
            return sp.srepr(expr), expr.is_commutative, sp.srepr(expr.xreplace({x: y})), len(expr.free_symbols)

        assert there(look) == look()

    def test_dummies_stay_distinct_and_in_order(self):
        mine = sp.Dummy()
        same, *theirs = there(lambda: [mine, *(sp.Dummy() for _ in range(120))])
        theirs += there(lambda: [sp.Dummy()])
        assert same == mine and len({mine, sp.Dummy(), *theirs}) == 123
        assert sorted(theirs, key=sp.default_sort_key) == theirs

    def test_a_users_scheme_is_seen_as_it_is_now(self, monkeypatch):
        model = Model("space z in [0, 1]; u' = diff(u, z, 2)")
        for weight in (1, 3):
            monkeypatch.setitem(globals(), "WEIGHT", weight)
            (factor,) = model.scheme(Method("weighted", weighted)).amplification()
            values = {symbol: sp.pi if symbol.name == "xi" else 1 for symbol in factor.free_symbols}
            assert factor.subs(values) == 1 - 4 * weight

    def test_a_users_classes_come_back_as_themselves(self):
        class double(sp.Function):
            @classmethod
            def eval(cls, value):
                return 2 * value if value.is_Number else None

        before = vars(double)["eval"]
        assert there(lambda: (double(x), double(x).subs(x, 4), weighted)) == (double(x), 8, weighted)
        assert vars(double)["eval"] is before

    def test_the_path_the_folder_and_the_environment_follow_the_caller(self, tmp_path, monkeypatch):
        pid = there(os.getpid)
        (tmp_path / "late_module.py").write_text("open('imports', 'a').write('once')\nrate = 1\nget = lambda: rate")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.chdir(tmp_path)
        monkeypatch.setenv("EPIGEN_TEST_WORD", "late")
        module = importlib.import_module("late_module")
        module.rate = 2
        found = there(lambda: (module.get(), Path("imports").read_text(), os.environ["EPIGEN_TEST_WORD"], sys.path[0]))
        assert found == (2, "once", "late", str(tmp_path)) and there(os.getpid) == pid
        del sys.modules["late_module"]

    def test_what_does_not_pickle_is_left_out_if_it_can_be(self):
        lock = threading.Lock()

        def locked(system):
            with lock:
                return weighted(system)

        assert load("sir").scheme(Method("locked", locked)).order() == 1
        scheme = Model("space z in [0, 1]; u' = diff(u, z, 2)").scheme(Method("locked", locked))
        with pytest.warns(epigen.EpigenWarning, match="no time limit.*cannot pickle '_thread.lock'"):
            assert scheme.amplification().shape == (1, 1)

    def test_so_is_a_cache(self):
        model = Model("I' = b*I - g*I")
        assert isinstance(type(model.system).extents, cached_property)
        vars(model.system)["extents"] = threading.Lock()
        assert there(model.system.__repr__) == repr(model.system)


SCRIPT = """
import os, sys
del os.fork
print("once")
import epigen, psutil, sympy
print(len(psutil.Process().children()))
from epigen.algebra.budget import within
def twice(value): return 2*value

print(epigen.load("sir").R0(), within(60, "The double", lambda: twice(sympy.Symbol("x"))))
print(within(60, "The look", lambda: "scipy" in sys.modules), within(60, "The worker", os.getpid))
"""
ORPHAN = """
import os, flint
from epigen.algebra.budget import within
caller = os.getpid()
print(within(60, "The worker", os.getpid), flush=True)
within(600, "The factors", lambda: (os.system(f"(sleep 0.2; kill -9 {caller}) &"), flint.fmpz(2**1277 - 1).factor()))
"""


def in_a_daemon():
    with pytest.raises(epigen.BudgetError, match="budget="):
        within(0.05, "The wait", lambda: time.sleep(60))
    return multiprocessing.current_process().daemon


class TestCallers:
    @pytest.mark.parametrize("how", ["file", *(pytest.param(how, marks=slow) for how in ("-c", "-", "-i"))])
    def test_a_script_with_no_guard_and_no_fork_runs_once(self, how, tmp_path):
        (script := tmp_path / "script.py").write_text(SCRIPT)
        arguments = {"file": [script], "-c": ["-c", SCRIPT]}.get(how, [how])
        done = subprocess.run(
            [sys.executable, "-X", "dev", *arguments], input=SCRIPT, capture_output=True, text=True, timeout=300
        )
        *printed, pid = done.stdout.split()
        assert printed == ["once", "0", "beta/gamma", "2*x", "False"], done.stderr
        assert not psutil.pid_exists(int(pid)) and "Warning" not in done.stderr

    @linux
    def test_a_worker_deep_in_flint_ends_with_its_caller(self):
        assert has_ended(int(python(ORPHAN, check=False)), 10)

    def test_threads(self):
        with ThreadPoolExecutor(4) as threads:
            found = threads.map(lambda k: load("sir").R0({"beta": k, "gamma": 2}), range(1, 13))
            assert list(found) == [k / 2 for k in range(1, 13)]

    @pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
    def test_a_daemon_forked_during_a_call_has_workers_of_its_own(self, tmp_path):
        def wait():
            (tmp_path / "begun").touch()
            while not (tmp_path / "forked").exists():
                time.sleep(0.01)
            return "undisturbed"

        with ThreadPoolExecutor(1) as thread:
            waiting = thread.submit(within, 300, "The wait", wait)
            while not (tmp_path / "begun").exists() and not waiting.done():
                time.sleep(0.01)
            with multiprocessing.get_context("fork").Pool(1) as daemons:
                assert daemons.apply_async(in_a_daemon).get(300)
            (tmp_path / "forked").touch()
            assert waiting.result() == "undisturbed"

    @slow
    def test_dask(self):
        from dask.distributed import Client, LocalCluster

        settings = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
        with LocalCluster(**settings) as cluster, Client(cluster) as client:
            found = client.map(load("sir").R0, [{"beta": k, "gamma": 2} for k in range(1, 5)])
            assert client.gather(found) == [0.5, 1, 1.5, 2]
