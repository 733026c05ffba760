"""The two sensor problems, and what they share. Everything that touches a file is in `io`."""
