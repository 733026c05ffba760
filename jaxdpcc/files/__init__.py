"""Text tables and their numbers, atomic writes and locks."""
