"""What a reaction achieves in a vessel."""
