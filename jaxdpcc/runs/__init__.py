"""A run from its settings to its result: the two loops, and checkpoints. It knows no terrain."""
