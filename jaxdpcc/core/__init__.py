"""The problem interface, pytrees, array helpers, errors and the backend."""
