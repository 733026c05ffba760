"""What a search may ask, who answers it, and the count of what that costs."""
