"""Compiling a model. All of this runs in a process of its own, which kernel.py starts."""
