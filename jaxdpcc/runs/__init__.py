"""The loop that drives an optimiser, and the cache of its compiled programs."""
