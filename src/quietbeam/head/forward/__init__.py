"""Head models, and the lead fields that they give."""
