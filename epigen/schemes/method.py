"""`Method`, a scheme before it meets a model, and `Policy`, a rule that chooses one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NoReturn

from epigen.errors import ModelError
from epigen.step.statements import Step
from epigen.system import System, Time
from epigen.transforms.delays import with_history_lookups
from epigen.transforms.markov_chain.chain import as_markov_chain
from epigen.transforms.method_of_lines import SemiDiscreteSystem, method_of_lines
from epigen.transforms.outputs import with_parameter_outputs
from epigen.transforms.switches import Located, with_switches
from epigen.transforms.unrolling import unrolled

#: Beyond this many elements, a factorisation takes several seconds to build if it is written out.
MAX_FACTORED_ELEMENTS = 24


@dataclass(frozen=True)
class Method:
    """A function from a `System` to a `Step`, and the models that it takes."""

    name: str
    derive: Callable[[System], Step]
    summary: str = ""
    adaptive: bool = False
    #: The text or the coefficients of a scheme that is not built in.
    definition: str = ""
    #: What takes the place of `derive` in space: a function, True for `derive` itself, or False if nothing can.
    on_grid: Callable[[SemiDiscreteSystem], Step] | bool = True
    #: Whether the statements of `derive` hold for each element of an array. If not, arrays are written out.
    over_groups: Callable[[System], bool] | bool = False
    #: What takes the place of `derive` on a model with age.
    over_age: Callable[[System], Step] | None = None
    #: The degree of the history that delays read, or None if it cannot have any. Dense output serves as it is.
    history: int | None = 1
    time: Time = Time.CONTINUOUS
    #: Whether its order rests on the exact Jacobian, which an integral over space makes dense.
    exact_jacobian: bool = False
    #: Whether it factors the Jacobian. That is quickest written out if the arrays are small, and needs it in space.
    factors: bool = False
    #: Whether its step holds draws. It is then given the model as a Markov chain.
    stochastic: bool = False

    @property
    def key(self) -> tuple[str, str]:
        return self.name, self.definition

    @property
    def located(self) -> Located:
        """The jumps in the rates at which its steps end."""
        return Located.ALL if self.adaptive else Located.IN_A_CHAIN if self.stochastic else Located.AT_KNOWN_TIMES

    def choose(self, system: System) -> "Method":  # noqa: ARG002
        """Return the method with which a run starts."""
        return self

    def if_stiff(self, system: System) -> "Method | None":  # noqa: ARG002
        """Return the method that takes over where a run turns stiff, if any does."""
        return None

    def discretise(self, system: System) -> Step:
        return discretise(system, self)

    def keeps_arrays(self, system: System) -> bool:
        """Return whether the step of a system with indices is written in its arrays, and not in their elements."""
        if self.factors and (system.has_space or sum(map(system.size, system.states)) <= MAX_FACTORED_ELEMENTS):
            return False
        if callable(self.over_groups):
            return self.over_groups(system)
        # A scheme of its own for space solves banded systems, which have a row for each element.
        return self.over_groups and not (system.has_space and callable(self.on_grid))

    def apply(self, system: System) -> Step:
        """Return the step of a system that the transforms of `discretise` have prepared."""
        if system.time is not self.time:
            self._refuse(f"in {system.time.value} time", '"auto"')
        if system.past and self.history is None:
            self._refuse("with delays", '"auto", "dopri5", "dop853", "rodas" or fixed steps')
        return replace(self._derive(system), scheme=self.name, history_degree=self.history or 0)

    def _derive(self, system: System) -> Step:
        if system.has_age:
            return (self.over_age or self._refuse("with age", '"nsfd", "nsfd2", "euler" or "heun"'))(system)
        if not system.has_space:
            return self.derive(system)
        if not self.on_grid:
            self._refuse("on a grid", '"nsfd", "kahan" or "auto"')
        if self.exact_jacobian and any(part.has(*system.fields) for part in system.integrals):
            self._refuse("with an integral over space in the rates", '"auto", "rosw", "nsfd" or an explicit scheme')
        return (self.on_grid if callable(self.on_grid) else self.derive)(method_of_lines(system))

    def _refuse(self, where: str, choices: str) -> NoReturn:
        raise ModelError(f'The scheme "{self.name}" is not supported {where}. Use {choices}.')


@dataclass(frozen=True)
class Policy:
    """A name, such as `auto`, for whichever methods suit a model. It stands wherever a `Method` can."""

    name: str
    summary: str
    choose: Callable[[System], Method]
    if_stiff: Callable[[System], Method | None]
    definition: str = ""

    @property
    def key(self) -> tuple[str, str]:
        return self.name, self.definition

    def discretise(self, system: System) -> Step:
        return discretise(system, self)


def discretise(system: System, scheme: Method | Policy) -> Step:
    """Return the step of a scheme on a model. The verifier proves this step, and the compiler prints it."""
    method = scheme.choose(system)
    model = with_parameter_outputs(as_markov_chain(system) if method.stochastic else system)
    if not method.keeps_arrays(model):
        model = unrolled(model)
    prepared = with_switches(with_history_lookups(model), method.located)
    return replace(method.apply(prepared), model=model)
