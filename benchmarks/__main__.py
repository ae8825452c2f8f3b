import importlib
import sys

SUITES = (
    "fixed_step",
    "adaptive",
    "literature",
    "choices",
    "building",
    "analysis",
    "published",
    "verification",
    "scaling",
    "space",
    "age",
    "delays",
    "stiff",
    "lanes",
    "sbml",
    "stochastic",
    "fitting",
    "control",
)

for name in sys.argv[1:] or SUITES:
    if name not in SUITES:
        sys.exit(f"No benchmark {name}. Choose from {', '.join(SUITES)}.")
    print(f"\n== {name}")
    importlib.import_module(f"benchmarks.{name}").main()
