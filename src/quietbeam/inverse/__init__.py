"""From prepared data to sources: the scan, the search, the test and the radius."""
