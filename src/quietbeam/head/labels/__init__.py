"""Atlases, regions, and the names of places in the brain."""
