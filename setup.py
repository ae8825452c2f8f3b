"""Builds the kernels in `generated/`. They are optional: without a compiler, analysis still installs."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

# `PORTABLE_FLAGS` in epigen/toolchain/building.py, which cannot be imported yet, gives the reasons for these.
FLAGS = """-O2 -g0 -w -fno-math-errno -fno-trapping-math -fno-wrapv -fno-tree-slp-vectorize
-fno-inline-functions-called-once""".split()

kernels = cythonize(
    [
        Extension(
            f"epigen.prebuilt.{path.stem}",
            [path.as_posix()],
            include_dirs=["."],
            extra_compile_args=FLAGS,
            libraries=["m"],
        )
        for path in sorted(Path("generated").glob("*.pyx"))
    ],
    include_path=["."],
    quiet=True,
)
for kernel in kernels:
    kernel.optional = True

setup(
    packages=[
        *find_packages(include=["epigen*"]),
        "epigen.catalogue.schemes",
        "epigen.templates",
        "epigen.templates.package",
    ],
    py_modules=["_epigen_command"],
    package_dir={"epigen.templates": "templates"},
    package_data={"": ["*.epi", "*.lark", "*.j2", "py.typed"], "epigen.kernel": ["*.h", "*.pxi", "*/*.pxi"]},
    include_package_data=False,
    ext_modules=kernels,
    options={"build_ext": {"parallel": True}},
)
