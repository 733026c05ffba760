"""What a run tells its user. This base class says nothing."""


class Reporter:
    def note(self, text: str) -> None:
        """A line that stays."""

    def progress(self, stage: str, fraction: float | None = None, detail: str = "") -> None:
        """The stage that is under way, and how much of it is done if that is known."""
