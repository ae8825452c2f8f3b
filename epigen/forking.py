"""What keeps epigen usable in a child that the user forks, as `multiprocessing` does. epigen itself never forks.

A child has only the thread that forked. Whatever another thread had locked stays locked there, and whatever it had
half changed stays so.
"""

import logging  # noqa: F401  # A fork takes logging's lock too, and must do so after it has waited for those made here.
import os
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cached_property

# sympy imports this at its first sum. A child forked meanwhile would wait for ever for the half-imported module.
import sympy.tensor.tensor  # noqa: F401


def in_forked_child(reset: Callable[[], None]) -> None:
    """Call `reset` in each child of a fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=reset)


def lock_that_forks_await() -> AbstractContextManager[object]:
    """Return a lock for a short stretch that no child may inherit half done: a fork waits until it is free.

    A fork takes these locks from the newest to the oldest, and so must any thread that holds two.
    """
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
    return lock


#: Held while a process is started. A child that inherited the far ends of its pipes would keep them from ever closing.
STARTING_A_PROCESS = lock_that_forks_await()


def _unlock_cached_properties() -> None:
    """Before Python 3.12, each `cached_property` holds one lock for all instances while it computes."""
    for name, module in list(sys.modules.items()):
        if name.startswith("epigen."):
            for kind in (value for value in vars(module).values() if isinstance(value, type)):
                for member in vars(kind).values():
                    if isinstance(member, cached_property):
                        vars(member)["lock"] = threading.RLock()


if sys.version_info < (3, 12):
    in_forked_child(_unlock_cached_properties)
