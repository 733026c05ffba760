"""The optimisers. `catalogue` names them, and `fitting` fits one to a problem."""
