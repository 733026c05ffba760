"""Reading terrains, sensors, masks and layouts, and writing them for GIS."""
