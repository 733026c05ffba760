"""DPCCMOLSIA-plus: the paper's islands with other parts, and walkers beside them."""
