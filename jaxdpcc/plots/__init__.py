"""Pictures. They are drawn on bare figures, so no window or backend is involved."""
