"""The siting problem: how few sensors cover an area, and where they go. See docs/siting.md."""
