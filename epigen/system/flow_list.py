"""A model's flows as users see them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import sympy as sp

from epigen.system.flows import all_flows
from epigen.system.printing import flow_text, text, with_indices_shown
from epigen.system.records import state_of
from epigen.system.system import System


@dataclass(frozen=True, repr=False)
class ListedFlow:
    """A `rate`, with definitions substituted, and by how much one unit of it `changes` each state, by name."""

    rate: sp.Expr
    changes: Mapping[str, sp.Expr]
    declared: bool
    text: str = field(compare=False)
    name: str | None = None

    def __repr__(self) -> str:
        return self.text


class FlowList(list[ListedFlow]):
    """A list that prints one flow under another."""

    def __repr__(self) -> str:
        return "\n".join(map(repr, self)) or "No flows."


def flow_list(system: System) -> FlowList:
    flows, declared = all_flows(system), len(system.flows)
    written = replace(system, flows=(*system.flows, *flows[declared:]))
    written = with_indices_shown(written)
    return FlowList(
        ListedFlow(
            flow.rate,
            {text(x): n for x, n in shown.changes.items()},
            k < declared,
            flow_text(shown, system.states),
            flow.name and state_of(flow.name).name,
        )
        for k, (flow, shown) in enumerate(zip(flows, written.flows, strict=True))
    )
