"""How islands and rows of work are shared among ranks and cores."""
