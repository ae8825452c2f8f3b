"""A model as a function of some of its numbers, which fits and sensitivity analyses share."""
