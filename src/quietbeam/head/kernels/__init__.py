"""The compiled loops of lead fields."""
