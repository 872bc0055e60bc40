"""The sources of a response: how many, where, and how sure."""
