"""Elevation files, masks, geodesy and line of sight. Nothing here knows of sensors."""
