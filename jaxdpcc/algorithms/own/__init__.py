"""A researcher's own variation or algorithm, on equal terms with ours."""
