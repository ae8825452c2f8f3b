"""A saved result, read back without compiling or running anything.

`files` reads what stands in a file. Its description names the model's variables and lists the contents; for a file
from before those keys, `first_format` works both out. `restoring` then builds the record, and checks that it all fits.
"""

from .restoring import load_record

__all__ = ["load_record"]
