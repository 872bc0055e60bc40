"""The analyses and their immutable results."""
