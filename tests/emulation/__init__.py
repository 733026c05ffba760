"""The GPU's form of the annealing kernel, without a GPU."""
