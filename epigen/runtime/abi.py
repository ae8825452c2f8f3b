"""The layout of the arrays that Python and a compiled kernel share. The driver takes it from here."""

from enum import IntEnum


class Status(IntEnum):
    """How a member stands."""

    DONE = 0
    #: It waits to go on with the other kernel of `auto`.
    HANDED_OVER = 1
    BAD_INPUT = 2
    BREAKS_BOUND = 3
    UNDEFINED = 4
    NOT_FINITE = 5
    STEP_COLLAPSED = 6
    TOO_MANY_STEPS = 7
    CHATTER = 8
    NEWTON_FAILED = 9
    #: A state of a stochastic model is no count, at the start or after an event.
    STARTS_UNCOUNTED = 10
    LEFT_UNCOUNTED = 11
    NEGATIVE_RATE = 12
    UNDEFINED_RATE = 13
    UNBOUNDED_RATE = 14
    #: A flow has taken more from a state than it held.
    OVERDRAWN = 15


class Entry(IntEnum):
    """The columns of a member's report. A `CULPRIT` is the index of whatever its status blames."""

    STATUS = 0
    TIME = 1
    CULPRIT = 2
    STEPS = 3
    REJECTIONS = 4
    EVALUATIONS = 5
    #: One more than the index of the first state that went negative, and when it did.
    NEGATIVE = 6
    NEGATIVE_TIME = 7
    #: One more than the index of the first definition whose output was not finite.
    UNDEFINED_OUTPUT = 8
    HANDOVERS = 9


class Summary(IntEnum):
    """What is kept of each summarised column."""

    PEAK = 0
    PEAK_TIME = 1
    FINAL = 2
    #: Only a stochastic run keeps this.
    EXTINCTION_TIME = 3


class Parked(IntEnum):
    """What follows the inputs of a member that was handed over: its time, its next output and its next step."""

    PARKED_TIME = 0
    PARKED_OUTPUT = 1
    PARKED_STEP = 2


class Stream(IntEnum):
    """The words from which each member's generator is seeded."""

    SEED_LOW = 0
    SEED_HIGH = 1
    #: The number, in the whole ensemble, of the first member of a request.
    FIRST_MEMBER = 2
    #: The lengths of the ensemble's axes, from the last.
    LAST_AXIS = 3
    SECOND_LAST_AXIS = 4
    THIRD_LAST_AXIS = 5


#: The enumerations that a kernel declares. Each gets its length as well, as `ENTRY_SIZE` for `Entry`.
LAYOUTS = (Status, Entry, Summary, Parked, Stream)
PARKED_EXTRA = len(Parked)
#: Events that one member may fire.
MAX_EVENTS = 1_000_000
