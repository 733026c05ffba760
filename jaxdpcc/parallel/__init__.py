"""Who computes what, and how ranks talk to each other."""
