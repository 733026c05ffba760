"""The optimisers. Begin with algorithm.py, which says what an algorithm is."""
