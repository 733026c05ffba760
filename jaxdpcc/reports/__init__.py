"""Pictures and marked-up tables. Figures are bare, so no window or backend is involved."""
