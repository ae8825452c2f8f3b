"""The arguments of a run, checked and laid out for a kernel."""
