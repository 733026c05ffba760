"""What a run leaves behind: its folder, checkpoint and indicators, or a `Result`."""
