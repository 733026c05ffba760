"""Compiling the package's programs, and keeping them for later runs."""
