"""From a config to a problem, with every open choice made."""
