"""The Cython and C that are the same for every model. `interface.py` says all that they know of one."""
