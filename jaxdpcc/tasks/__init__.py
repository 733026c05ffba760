"""From a config to a problem, and from its run to a result folder."""
