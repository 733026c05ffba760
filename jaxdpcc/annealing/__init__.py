"""Simulated annealing as one Python source, which Numba compiles for a CPU and for a GPU."""
