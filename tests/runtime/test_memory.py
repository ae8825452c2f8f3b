"""Runs that do not fit in the memory that a process may have."""

import math
import sys

import numpy as np
import pytest
from conftest import load, python

import epigen
from epigen.runtime import memory

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these limits are Linux's")
MB = 10**6


def version_2(limit, used=0, cached=0):
    stat = f"anon {used - cached}\nactive_file {cached // 4}\ninactive_file {cached - cached // 4}"
    return {"memory.max": limit, "memory.current": used, "memory.stat": stat}


def version_1(limit, used=0, cached=0):
    stat = f"inactive_file 1\ntotal_inactive_file {cached}"
    return {"memory.limit_in_bytes": limit, "memory.usage_in_bytes": used, "memory.stat": stat}


#: What a process lists as its groups, and the folders of those. Each leaves 200 MB.
TREES = {
    "own group": ("0::/jobs/7", {"jobs": version_2("max"), "jobs/7": version_2(300 * MB, 100 * MB)}),
    "a group above": ("0::/jobs/7/step", {"jobs": version_2(900 * MB, 700 * MB), "jobs/7": version_2(800 * MB)}),
    "cached files": ("0::/a:b", {"a:b": version_2(300 * MB, 300 * MB, 200 * MB), "other": version_2(1)}),
    "container": ("0::/", {"": version_2(200 * MB)}),
    "version 1": (
        "5:cpu,cpuacct:/other\n4:hugetlb,memory:/jobs/7\n0::/",
        {"memory": version_1(2**63 - 4096), "memory/jobs/7": version_1(400 * MB, 300 * MB, 100 * MB)},
    ),
    "container in version 1": ("4:memory:/docker/unseen", {"memory": version_1(200 * MB)}),
}


@pytest.mark.parametrize("tree", TREES)
def test_the_tightest_control_group_counts(tree, tmp_path, monkeypatch):
    listed, folders = TREES[tree]
    (tmp_path / "cgroup").write_text(f"{listed}\n")
    for name, files in folders.items():
        (folder := tmp_path / "groups" / name).mkdir(parents=True, exist_ok=True)
        for file, content in files.items():
            (folder / file).write_text(f"{content}\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path / "groups")
    memory.check_working_memory(200 * MB)
    with pytest.raises(epigen.ArgumentError):
        memory.check_working_memory(200 * MB + 1)
    with pytest.raises(epigen.ArgumentError, match=r"needs 0.3 GB, and 0.2 GB are free"):
        load("sir").sweep(np.arange(4000), {"beta": np.ones(10**4)}, keep="I")


def test_ulimit_counts():
    code = """import epigen, numpy, psutil, resource
solver, betas = epigen.load("sir").compile(), numpy.ones(10**4)
for kind, used in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (getattr(psutil.Process().memory_info(), used) + 200 * 10**6, before[1]))
    try:
        solver.sweep(numpy.arange(4000), {"beta": betas}, keep="I")
    except epigen.ArgumentError as error:
        print(error)
    resource.setrlimit(kind, before)"""
    assert python(code).count("needs 0.3 GB, and 0.2 GB are free") == 2


def test_an_allocation_that_fails_all_the_same(monkeypatch):
    monkeypatch.setattr(memory, "_free_memory", lambda: math.inf)
    with pytest.raises(epigen.ArgumentError, match="more memory than is free"):
        # No address space holds the 320 TB of this output.
        load("sir").sweep(np.arange(1e7), {"beta": np.ones(10**6)})
