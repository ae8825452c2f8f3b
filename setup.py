"""Builds the kernels in `generated/`. They are optional: without a compiler, analysis still installs."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

# `PORTABLE_FLAGS` in epigen/toolchain/flags.py, which cannot be imported yet, gives the reasons for these.
FLAGS = "-O2 -g0 -w -fno-math-errno -fno-trapping-math -fno-wrapv -fno-tree-slp-vectorize -ffp-contract=fast".split()


class BuildWithFlags(build_ext):
    def build_extension(self, extension):
        if self.compiler.compiler_type != "msvc":
            extension.extra_compile_args, extension.libraries = FLAGS, ["m"]
        super().build_extension(extension)


kernels = cythonize(
    [
        Extension(f"epigen.prebuilt.{path.stem}", [path.as_posix()], include_dirs=["."])
        for path in sorted(Path("generated").glob("*.pyx"))
    ],
    include_path=["."],
    quiet=True,
    # "make generated" installs the project before it rewrites a file that no longer fits the kernel.
    exclude_failures=True,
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
    package_data={"": ["*.epi", "*.lark", "*.j2", "py.typed"], "epigen.kernel": ["*.h", "**/*.pxi"]},
    include_package_data=False,
    ext_modules=kernels,
    cmdclass={"build_ext": BuildWithFlags},
    options={"build_ext": {"parallel": True}},
)
