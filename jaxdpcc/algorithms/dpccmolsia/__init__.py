"""DPCCMOLSIA. `generation` is the whole algorithm but for its parts, which `paper` chooses."""
