"""When the order of events matters.

At one moment epigen fires events in *rounds*: it reads all triggers, fires in order those that have turned true, and
reads them again. SBML keeps a *queue*: it fires the waiting event of the highest priority, and reads all triggers after
each. The two agree unless an event that another sets off could overtake a third, or a trigger could turn twice.
"""

from collections.abc import Sequence, Set
from dataclasses import dataclass
from itertools import permutations


@dataclass(frozen=True, eq=False)
class Footprint:
    """The states and parameters on which an event's trigger and its new values depend, and those that it sets."""

    watches: Set[object]
    reads: Set[object]
    writes: Set[object]

    def disturbs(self, other: "Footprint") -> bool:
        """Return whether this event can turn the trigger of another."""
        return not self.writes.isdisjoint(other.watches)

    def meets(self, other: "Footprint") -> bool:
        """Return whether the order of two events can matter."""
        return self is not other and any(
            not a.writes.isdisjoint({*b.watches, *b.reads, *b.writes}) for a, b in ((self, other), (other, self))
        )


def rounds_differ_from_queue(events: Sequence[Footprint]) -> bool:
    """Return whether the two could give different results, for events that stay in the queue once they are in it."""
    return any(
        cause.disturbs(event) and (event.disturbs(event) or any(event.meets(x) for x in events if x is not cause))
        for cause, event in permutations(events, 2)
    )
