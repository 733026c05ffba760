"""Variation, ranking and survival as pure array functions."""
