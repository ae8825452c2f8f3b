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


class Parked(IntEnum):
    """What follows the inputs of a member that was handed over: its time, its next output and its next step."""

    PARKED_TIME = 0
    PARKED_OUTPUT = 1
    PARKED_STEP = 2


#: The enumerations that a kernel declares. Each gets its length as well, as `ENTRY_SIZE` for `Entry`.
LAYOUTS = (Status, Entry, Summary, Parked)
PARKED_EXTRA = len(Parked)
#: Events that one member may fire.
MAX_EVENTS = 1_000_000
