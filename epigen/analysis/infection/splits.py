"""Which gains of the infected states are new infections, and the other choices that the literature makes."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, islice

import sympy as sp

from epigen.algebra.graphs import reachable, strong_components
from epigen.analysis.infection.gains import Gain, GainKind
from epigen.analysis.infection.structure import InfectionStructure
from epigen.errors import AnalysisError

#: The most sets of states that are tried for cutting every cycle, and the most of the smallest ones that are kept.
MAX_CUTS, MAX_RIVALS = 20_000, 8


@dataclass(frozen=True, eq=False)
class Split:
    """The rate of new infections into each infected state. `label` says how it differs from the rule's."""

    new_infections: Mapping[sp.Symbol, sp.Expr]
    label: str = ""
    #: Whether it counts a gain that could be a transfer between infected states.
    counts_transfers: bool = False


@dataclass(frozen=True)
class Splits:
    """The rule's split, or several if the flows give no ground to choose, and the `others`."""

    preferred: Sequence[Split]
    others: Sequence[Split] = ()


def splits(structure: InfectionStructure, infected: Sequence[sp.Symbol]) -> Splits:
    gains = structure.gains(infected)
    hosts = _hosts(gains)
    new = [gain for gain in gains if _is_new_infection(gain, hosts)]
    choices = [new]
    for group in strong_components(infected, gain_links(gains)):
        inside = [gain for gain in gains if gain.target in group and not gain.drivers.isdisjoint(group)]
        if not any(gain in new for gain in inside):
            choices = [[*chosen, *cut] for chosen in choices for cut in _minimum_cycle_cuts(group, inside)][:MAX_RIVALS]

    def split(counted: Collection[Gain], label: str) -> Split:
        rates = {x: sp.Add(*(g.rate for g in gains if g in counted and g.target == x)) for x in infected}
        return Split(rates, label, any(gain.kind is GainKind.PROGRESSION for gain in counted))

    def entries(chosen: Sequence[Gain]) -> str:
        return f"new infections into {', '.join(x.name for x in infected if any(g.target == x for g in chosen))}"

    processes = _ambiguous_processes(gains, choices[0], hosts)
    others = [
        split(
            set(choices[0]).symmetric_difference(gain for name in names for gain in processes[name]), ", ".join(names)
        )
        for count in range(1, len(processes) + 1)
        for names in combinations(processes, count)
    ]
    return Splits([split(chosen, entries(chosen) if choices[1:] else "") for chosen in choices], others)


def gain_links(gains: Collection[Gain]) -> list[tuple[sp.Symbol, sp.Symbol]]:
    return [(driver, gain.target) for gain in gains for driver in gain.drivers]


def _is_own_growth(gain: Gain) -> bool:
    return gain.kind in (GainKind.FREE, GainKind.SATURATING) and gain.drivers == {gain.target}


def _hosts(gains: Sequence[Gain]) -> set[sp.Symbol]:
    """Return the infected states that hold hosts. The others are reservoirs, which other states feed by shedding."""
    shed_into = {gain.target for gain in gains if gain.kind is GainKind.FREE and not _is_own_growth(gain)}
    entered = {
        gain.target
        for gain in gains
        if gain.kind not in (GainKind.FREE, GainKind.PROGRESSION)
        and not (_is_own_growth(gain) and gain.target in shed_into)
    }
    return reachable(entered, [(x, g.target) for g in gains if g.kind is GainKind.PROGRESSION for x in g.sources])


def _is_new_infection(gain: Gain, hosts: set[sp.Symbol]) -> bool:
    if gain.kind is GainKind.FREE:
        # A host that comes of a reservoir, or of meeting the uninfected, is infected and not born.
        return gain.target in hosts and bool(gain.drivers) and (gain.drivers.isdisjoint(hosts) or bool(gain.needs))
    return gain.kind is not GainKind.PROGRESSION and gain.target in hosts


def _minimum_cycle_cuts(group: Sequence[sp.Symbol], gains: Sequence[Gain]) -> list[list[Gain]]:
    """Return the ways to count one link of each cycle among some states, where no link is plainly an infection.

    The states that these links enter are a minimum feedback vertex set, found by trying the subsets in order of size.
    """
    unpaid = [gain for gain in gains if gain.kind is not GainKind.PROGRESSION]
    if marked := [gain for gain in unpaid if gain.sources or gain.needs]:
        return [marked]
    # Among transfers alone, as in relapse, a cycle is no infection unless the model has nothing else.
    links = unpaid or list(gains)
    forced = {gain.target for gain in links if gain.target in gain.drivers}
    optional = [x for x in group if x not in forced and any(gain.target == x for gain in links)]

    def cuts_all(entries: Collection[sp.Symbol]) -> bool:
        left = [gain for gain in links if gain.target not in entries]
        rest = gain_links([*left, *(gain for gain in gains if gain not in links)])
        return not any(gain.drivers & reachable([gain.target], rest) for gain in left)

    found: list[set[sp.Symbol]] = []
    for entries in islice(_by_size(optional), MAX_CUTS):
        if found and len(forced | entries) > len(found[0]):
            break
        if cuts_all(forced | entries):
            found.append(forced | entries)
    if not found:
        raise AnalysisError("No flow is plainly a new infection. Give their rates with new_infections={...}.")
    # In numbers, a small contact rate passes for a way back into the state where infection enters.
    counted = [
        *links,
        *(gain for gain in gains if gain.from_numbers and gain not in links and gain.target not in forced),
    ]
    return [[gain for gain in counted if gain.target in entries] for entries in found]


def _by_size(items: Sequence[sp.Symbol]) -> Iterator[set[sp.Symbol]]:
    return (set(subset) for size in range(len(items) + 1) for subset in combinations(items, size))


def _ambiguous_processes(
    gains: Sequence[Gain], counted: Sequence[Gain], hosts: set[sp.Symbol]
) -> dict[str, list[Gain]]:
    """Return the processes that some authors put in the other matrix (Bani-Yaghoub et al. 2012)."""
    progress = gain_links([gain for gain in gains if gain.kind is GainKind.PROGRESSION])
    hosts = hosts or reachable({gain.target for gain in counted}, progress)
    contacts = [gain for gain in counted if gain.kind in (GainKind.INFECTION, GainKind.CONTACT)]
    found: dict[str, list[Gain]] = {}
    for gain in gains:
        if gain.kind is GainKind.DIVERTED and any(other.kind is not GainKind.DIVERTED for other in counted):
            name = "vertical transmission as a transition"
        elif gain in counted and _is_own_growth(gain) and contacts and not shares_a_constant(gain, contacts):
            name = "growth of the infected as a transition"
        elif (
            gain in counted
            and gain.kind is GainKind.PROGRESSION
            and any(g.kind is not GainKind.PROGRESSION for g in counted)
        ):
            name = "a return to the first stage as a transition"
        elif gain in counted or gain.kind is GainKind.PROGRESSION:
            continue
        elif gain.target in hosts:
            name = "births of the infected as new infection"
        else:
            name = "growth in a reservoir as new infection" if _is_own_growth(gain) else "shedding as new infection"
        found.setdefault(name, []).append(gain)
    return dict(sorted(found.items(), reverse=True))


def shares_a_constant(gain: Gain, contacts: Sequence[Gain]) -> bool:
    """Return whether a gain is the rest of a contact, as `b*(1 - I - V)*I` is of `s*b*V*I`."""
    return any(gain.rate.free_symbols & other.rate.free_symbols - other.drivers - other.needs for other in contacts)
