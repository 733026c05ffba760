"""DPCCMOLSIA and its successor, which share the islands, the grouping and the exchange."""
