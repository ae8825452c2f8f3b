"""Observed data: columns of numbers by time and by group, from a file, a DataFrame or a dict.

`frames` gives data in memory the form of a file's `Sheet`, so that one set of rules reads both. `times` finds the time
of each row, `groups` the column and the rows of each group, and `observations` puts the numbers in their places.
"""

from .observations import Data, read_data

__all__ = ["Data", "read_data"]
