"""Elevation files and masks, from and to disk."""
