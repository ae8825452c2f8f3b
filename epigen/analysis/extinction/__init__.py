"""The chance that an outbreak stays minor, from the branching process of its first cases."""
