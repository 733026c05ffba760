"""The problems on a terrain, with all that a run needs to store and show them."""
