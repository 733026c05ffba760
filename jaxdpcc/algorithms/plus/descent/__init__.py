"""Walkers for problems without incremental scoring. They descend a scalarised objective by its
gradient, or by probing one variable at a time."""
