"""What differs between systems: processes that are not forked, files that are open, and names of folders."""

import os
import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
from conftest import python

import epigen
from epigen.toolchain import building, cache, processes

ANSWER = 'from epigen.toolchain.cache import load_or_build; print(load_or_build("answer = 42").answer)'


def test_a_library_that_is_loaded_is_neither_replaced_nor_in_the_way(tmp_path, monkeypatch):
    monkeypatch.setenv("EPIGEN_CACHE", str(folder := tmp_path / "Zoë's cache"))
    with ThreadPoolExecutor(2) as threads:
        others = [threads.submit(python, ANSWER) for _ in range(2)]
        assert cache.load_or_build("answer = 42").answer == 42
        assert [each.result() for each in others] == ["42", "42"]
    assert list(folder.glob(f"*/*{building.SUFFIX}")) and not list(folder.glob("epigen-build-*"))
    # A user may clear the cache at any time, as far as the system lets them.
    shutil.rmtree(folder, ignore_errors=True)
    assert python(ANSWER) == "42" and cache.load_or_build("answer = 43").answer == 43


def test_an_equal_library_that_cannot_be_replaced_serves(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    for name, content in (("new", "same"), ("loaded", "same"), ("other", "different")):
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(Path, "replace", refuse)
    assert cache._moved(tmp_path / "new", tmp_path / "loaded") == tmp_path / "loaded"
    with pytest.raises(PermissionError):
        cache._moved(tmp_path / "new", tmp_path / "other")


@pytest.mark.skipif(os.name != "nt", reason="only Windows keeps an open file from being replaced")
def test_a_result_is_not_saved_over_a_file_that_is_open(tmp_path):
    run, path = epigen.load("sis").simulate([0, 1], scheme="euler", dt=1), tmp_path / "run.csv"
    path.write_text("mine")
    with path.open(), pytest.raises(epigen.ArgumentError, match="Cannot write"):
        run.save(path, force=True)
    assert path.read_text() == "mine" and not list(tmp_path.glob(".draft*"))


def test_a_sweep_in_processes_that_are_spawned():
    model, rates = epigen.Model("x' = -k*x; x(0) = 1"), np.linspace(0, 2, 70)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        runs = model.sweep([0, 1], {"k": rates}, executor=pool)
    assert runs["x"][:, -1] == pytest.approx(np.exp(-rates), rel=1e-8)


def test_a_compiler_on_windows_is_named_with_backslashes(monkeypatch):
    monkeypatch.setenv("CC", r'"C:\Program Files\LLVM\bin\clang.exe" -IC:\new\headers')
    monkeypatch.setattr(processes.sys, "platform", "win32")
    assert processes.words_of("CC") == [r"C:\Program Files\LLVM\bin\clang.exe", r"-IC:\new\headers"]
