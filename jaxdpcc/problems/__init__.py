"""What is optimised: the interface, a user's functions, and the standard benchmarks."""
