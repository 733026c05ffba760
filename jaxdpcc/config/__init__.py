"""What a user may set: the sections of a config, and how one is read."""
