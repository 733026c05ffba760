"""DPCCMOLSIA as Cao et al. (2017) describe it. Begin with generation.py."""
