"""The analyses of a clinical lab. Their public names are gathered in `quietbeam.clinical`."""
