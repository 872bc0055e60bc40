"""Channels, projectors, compensation, scale and rank, reconciled in one place."""
