"""The parts of check_gpu.py. They use only what the manual shows: the library's public names, the
command, configs and result folders. JAX is imported only once a process has its environment."""
