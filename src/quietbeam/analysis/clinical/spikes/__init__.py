"""Epileptic spikes: finding them, and placing those that were marked."""
