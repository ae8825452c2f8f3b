"""Builds beside other threads, and beside a fork."""

import gc
import multiprocessing
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from Cython.Compiler import Main

import epigen
from epigen.toolchain import building, processes, translating
from epigen.toolchain.pipeline import LazyKernel

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
SOURCE = 'DIGEST = "none"\nanswer = 42\n'


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("EPIGEN_CACHE", str(tmp_path))


def built():
    kernel = LazyKernel(None)
    kernel.source = SOURCE
    return kernel.module.answer


def in_a_fork(check):
    child = multiprocessing.get_context("fork").Process(target=lambda: sys.exit(not check()))
    child.start()
    child.join(120)
    child.kill()
    return child.exitcode == 0


@pytest.mark.parametrize(("owner", "stage"), [(Main, "compile_single"), (building, "_run")])
def test_a_fork_while_another_thread_compiles(owner, stage, monkeypatch):
    reached, original, stderr = threading.Event(), getattr(owner, stage), sys.stderr

    def slowly(*arguments):
        if not reached.is_set():
            reached.set()
            time.sleep(0.3)
        return original(*arguments)

    monkeypatch.setattr(owner, stage, slowly)
    with ThreadPoolExecutor(1) as thread:
        building_meanwhile = thread.submit(built)
        assert reached.wait(120)
        assert in_a_fork(lambda: gc.isenabled() and sys.stderr is stderr and built() == 42)
        assert building_meanwhile.result() == 42


def test_threads_share_one_build(monkeypatch):
    commands, run = [], processes.run
    monkeypatch.setattr(processes, "run", lambda command, *a, **k: (commands.append(command), run(command, *a, **k))[1])
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(lambda _: built(), range(4))) == [42] * 4
    assert sum("-c" in command for command in commands) == 1


def test_a_build_leaves_stderr_to_other_threads_and_reports_cythons_errors(monkeypatch, capsys, tmp_path):
    original = Main.compile_single

    def beside_a_thread(*arguments):
        with ThreadPoolExecutor(1) as thread:
            thread.submit(lambda: print("from another thread", file=sys.stderr))
        return original(*arguments)

    monkeypatch.setattr(Main, "compile_single", beside_a_thread)
    with pytest.raises(epigen.BuildError, match="Cython rejected(.|\n)*'strange' is not a type") as error:
        translating.cythonize("cdef strange x\n", "wrong", tmp_path)
    assert capsys.readouterr().err == "from another thread\n" and "another thread" not in str(error.value)
    assert gc.isenabled()
