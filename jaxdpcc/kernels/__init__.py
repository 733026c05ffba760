"""The annealing kernel: one C++ source for the CPU and the GPU. See docs/kernel.md."""
