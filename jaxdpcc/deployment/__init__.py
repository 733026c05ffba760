"""The sensor deployment problem. Everything that touches a file is in `files`."""
