"""The commands of the command line. Each has `declare(parser)` and `run(options)`, and its docstring as help."""
