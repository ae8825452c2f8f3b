"""Functions from a `System` to a `System`. Each gives one feature in terms of simpler ones."""
