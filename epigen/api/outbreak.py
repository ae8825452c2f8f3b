"""The part of `Model` that describes one outbreak: how fast it grows, what stops it, and how large it gets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epigen.algebra.budget import within
from epigen.analysis.choices import Choices
from epigen.analysis.numbers import read_values
from epigen.analysis.outbreak.effective import effective_number
from epigen.analysis.outbreak.growth import growth_rate
from epigen.analysis.outbreak.immunity import herd_immunity, seasonal_immunity
from epigen.dynamics.final_size import final_size
from epigen.dynamics.seasonal_threshold import SeasonalThreshold, is_seasonal
from epigen.runtime.inputs.arguments import as_flag, as_names
from epigen.runtime.output.result import Result
from epigen.system import Named, System


class Outbreak:
    """As for `R0`, `values` give a float, even none (`{}`), and without them the result is a formula."""

    system: System

    def _read(self, values: Named | None, choices: Choices) -> tuple[dict[str, Any] | None, Choices]:
        return None if values is None else read_values(self.system, values), choices.by_stage(self.system)

    def growth_rate(
        self,
        values: Named | None = None,
        infected: Sequence[Any] | None = None,
        new_infections: Named | None = None,
        at: Named | None = None,
        budget: float | None = None,
    ) -> Any:
        """Return the rate `r` at which a small infection grows, as `exp(r*t)`, at the state where R0 is taken.

        Parameters
        ----------
        values, infected, new_infections, at, budget
            As for `R0`.

        Returns
        -------
        float or sympy.Expr
            It has the sign of `R0 - 1`. In discrete time it is the logarithm of the multiplier of a step, with
            periodic forcing the Floquet exponent, and with delays the real part of the rightmost root.

        Examples
        --------
        >>> import epigen
        >>> epigen.load("sir").growth_rate()
        beta - gamma
        """
        given, choices = self._read(values, Choices(infected, new_infections, at))
        if given is not None and is_seasonal(self.system, given, choices):
            return SeasonalThreshold(self.system, given, choices).growth_rate
        return within(budget, "The growth rate", lambda: growth_rate(self.system, given, choices))

    def herd_immunity(
        self,
        values: Named | None = None,
        infected: Sequence[Any] | None = None,
        new_infections: Named | None = None,
        at: Named | None = None,
        budget: float | None = None,
        *,
        among: Sequence[Any] | None = None,
    ) -> Any:
        """Return the share of the susceptible that must be made immune, at random, to bring R0 down to 1.

        Parameters
        ----------
        values, infected, new_infections, at, budget
            As for `R0`.
        among
            Who is immunised: susceptible states or, for a class that was eliminated, the states that infection
            enters. By default, all hosts and no vectors.

        Returns
        -------
        float or sympy.Expr
            It is 0 if R0 is at most 1. The immune still count in totals such as `N = S + I + R`.

        Examples
        --------
        >>> import epigen
        >>> round(epigen.load("sir").herd_immunity({"beta": 0.4}), 6)
        0.75
        """
        given, choices = self._read(values, Choices(infected, new_infections, at))
        system, hosts = self.system, None if among is None else as_names("among", among)
        if given is None or not is_seasonal(system, given, choices):
            return within(budget, "Herd immunity", lambda: herd_immunity(system, given, choices, hosts))
        threshold = SeasonalThreshold(system, given, choices)
        return seasonal_immunity(system, threshold.problem(given), threshold.radius, hosts)

    def final_size(
        self,
        values: Named | None = None,
        infected: Sequence[Any] | None = None,
        new_infections: Named | None = None,
        *,
        budget: float | None = None,
        among: Sequence[Any] | None = None,
        by_group: bool = False,
    ) -> Any:
        """Return the number ever infected in the outbreak from the initial values, with those infected at the start.

        Parameters
        ----------
        values, infected, budget
            As for `R0`. A state's value is its initial value, at time 0.
        new_infections
            The rates to count, by the state that they enter. By default, those of first infections.
        among
            Whose infections count, as for `herd_immunity`. By default, those of all hosts and no vectors.
        by_group
            Whether to return an array over the groups in place of the total.

        Returns
        -------
        float, numpy.ndarray or sympy.Expr
            Tables, forcing and events are followed. A model with births or waning immunity is refused.

        Examples
        --------
        >>> import epigen
        >>> round(epigen.load("sir").final_size({"S": 990, "I": 10}), 3)
        941.203
        """
        given, choices = self._read(values, Choices(infected, new_infections))
        hosts, by_group = None if among is None else as_names("among", among), as_flag("by_group", by_group)
        return within(budget, "The final size", lambda: final_size(self.system, given, choices, hosts, by_group))

    def Rt(
        self,
        result: Result,
        infected: Sequence[Any] | None = None,
        new_infections: Named | None = None,
        *,
        budget: float | None = None,
    ) -> NDArray[np.float64]:
        """Return the reproduction number at each output of a run: the spectral radius of `F V^-1` at that state.

        Parameters
        ----------
        result
            What `simulate` or `sweep` returned for this model. Its tables, forcing and events are followed.
        infected, new_infections, budget
            As for `R0`. The budget is for reading the model, and not for the arithmetic on the outputs.

        Returns
        -------
        numpy.ndarray
            Its shape is `(*result.shape, len(result.t))`, and it is NaN from where a member failed. `F` and `V` hold
            the rates per infected head, so for SIR it is `R0*S/N`.

        Examples
        --------
        >>> import epigen
        >>> model = epigen.load("sir")
        >>> model.Rt(model.simulate([0, 40, 200])).round(3)
        array([2.997, 0.863, 0.178])
        """
        return effective_number(self.system, result, Choices(infected, new_infections).by_stage(self.system), budget)
