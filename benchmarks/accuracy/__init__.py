"""Localisation error against MNE-Python, on known sources. See docs/accuracy.md."""
