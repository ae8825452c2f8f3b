"""The region in which a model's solutions stay: that they are never negative, and which totals bound them."""

from epigen.analysis.region.result import InvariantRegion, invariant_region

__all__ = ["InvariantRegion", "invariant_region"]
