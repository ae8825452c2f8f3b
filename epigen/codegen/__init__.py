"""From a `Step` to Cython: passes on its statements, one lowering to a typed IR, and a printer."""
