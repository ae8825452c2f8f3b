"""The policy `auto`: an explicit method that suits the model, and a Rosenbrock method if a run turns stiff."""

from collections.abc import Mapping

from epigen.schemes.explicit import taylor
from epigen.schemes.explicit.cost_model import Workload
from epigen.schemes.method import Method
from epigen.system import System
from epigen.transforms.switches import Located, with_switches

#: A Taylor series is written out. With more multiplications than this, building it takes several seconds.
MAX_TAYLOR_COST = 3_000
#: Up to this many states and parameters, arrays in space are written out for a stiff method.
MAX_STIFF_STATES, MAX_STIFF_PARAMETERS = 200, 5_000


def explicit_choice(methods: Mapping[str, Method], system: System) -> Method:
    if system.whole_steps:
        return methods["iteration" if system.discrete else "nsfd2"]
    if system.dimensions or system.lags:
        return methods["dop853"]
    smooth = with_switches(system, Located.ALL)
    workload = Workload.of(smooth)
    series = taylor.quickest(workload)
    affordable = workload.series_operations(series.terms) <= MAX_TAYLOR_COST
    quicker = workload.taylor_time(series.terms, series.stability) < workload.dop853_time()
    return methods["taylor" if affordable and quicker and taylor.is_regular(smooth) else "dop853"]


def stiff_choice(methods: Mapping[str, Method], system: System) -> Method | None:
    states, parameters = (sum(map(system.size, names)) for names in (system.states, system.parameters))
    too_large = states > MAX_STIFF_STATES or parameters > MAX_STIFF_PARAMETERS
    if system.whole_steps or (system.has_groups and system.has_space and too_large):
        return None
    # A W-method keeps its order with an inexact Jacobian: one split by axes, or one without the integrals.
    return methods["rosw" if len(system.axes) > 1 or system.integrals else "rodas"]
