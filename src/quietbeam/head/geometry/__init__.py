"""Frames, meshes, sensors, and what was digitised of a head."""
