"""Time courses at a few sources."""
