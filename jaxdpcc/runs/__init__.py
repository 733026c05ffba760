"""One run: its config, the driving loop, checkpoints and the result folder."""
