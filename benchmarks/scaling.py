"""How each stage grows with the size of a model: random flows, five to a compartment, a third of them infections."""

import os
import random
import tempfile

import epigen
from benchmarks.timing import best, duration, timed
from epigen.api.loading import find_method
from epigen.toolchain.pipeline import emit


def random_text(size):
    generator, lines = random.Random(0), [f"x{i}(0) = {1 + i % 7}" for i in range(size)]
    for k in range(5 * size):
        a, b, c = generator.sample(range(size), 3)
        lines.append(
            f"x{k % size} -> x{b if b != k % size else a} : k{k}*x{k % size}{f'*x{c}/N' * (k % 3 == 0)};"
            f"k{k} = {1 + k % 9}/10"
        )
    return "\n".join([*lines, "N = " + " + ".join(f"x{i}" for i in range(size))])


def main():
    print(f"{'compartments':>12} {'scheme':>7} {'parse':>9} {'emit':>9} {'build':>9} {'a step':>9}")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["EPIGEN_CACHE"] = folder
        for size in (20, 50, 100, 200):
            model, parsing = timed(lambda: epigen.Model(random_text(size)))
            for scheme, options in (("rk4", {"dt": 0.01}), ("auto", {})):
                (_, kernels), emitting = timed(lambda: emit(model.system, find_method(scheme)))
                _, building = timed(lambda: kernels[0].module)
                solver = model.compile(scheme)
                step = (
                    best(lambda: solver.simulate([0, 10], **options), seconds=0.2)
                    / solver.simulate([0, 10], **options).steps
                )
                print(
                    f"{size:>12} {scheme:>7}",
                    *(f"{duration(s):>9}" for s in (parsing, emitting, building, step)),
                    flush=True,
                )
        del os.environ["EPIGEN_CACHE"]
