"""DPCCMOLSIA. `generation` is the whole algorithm but for its parts, and `paper` and `plus` are two
choices of those parts."""
