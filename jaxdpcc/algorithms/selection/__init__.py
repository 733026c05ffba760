"""Rules that say what a solution on a front is worth."""
