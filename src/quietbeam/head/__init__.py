"""Head models, grids, lead fields and coordinate frames."""
