"""The `epigen` command. It stands outside the package, so that it runs before the package is imported.

That import takes most of a second, in this process and again in each worker. Started here, they overlap.
"""

import gc
import importlib.util
import sys
from contextlib import suppress

#: The workers that a command is sure to need.
WORKERS = {"analyse": 2, "verify": 1}


def main() -> int:
    # What the imports make lives as long as the process, so the collector need never walk it.
    gc.disable()
    spec = importlib.util.find_spec("epigen")
    assert spec is not None and spec.loader is not None
    # Until the package is executed, those of its modules that need no sympy import quickly.
    package = sys.modules["epigen"] = importlib.util.module_from_spec(spec)
    from epigen.algebra.workers.messages import NotSentError
    from epigen.algebra.workers.worker import Worker

    started: list[Worker] = []
    try:
        with suppress(NotSentError):
            started += [Worker() for _ in range(WORKERS.get("".join(sys.argv[1:2]), 0))]
        spec.loader.exec_module(package)
        from epigen import cli
        from epigen.algebra.workers import pool
    except KeyboardInterrupt:
        return 130
    gc.freeze()
    gc.enable()
    pool.adopt(started)
    return cli.main()
