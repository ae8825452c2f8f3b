"""The classes and functions that users call: thin facades over the stages."""
