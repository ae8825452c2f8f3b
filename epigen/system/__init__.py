"""Immutable records of a model, and what can be read off them."""

from epigen.system.records import DT, Event, Flow, Named, Periodic, System, T, Triggered, next_value, symbol

__all__ = ["DT", "Event", "Flow", "Named", "Periodic", "System", "T", "Triggered", "next_value", "symbol"]
