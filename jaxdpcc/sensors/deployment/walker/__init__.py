"""The paper's problem as a model for the annealing kernel. visits.py is its face."""
