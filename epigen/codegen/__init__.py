"""`Step` to Cython: a graph of operations, then flat routines, then the templates' loops around them."""
