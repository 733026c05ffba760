"""Text tables, atomic writes and locks."""
