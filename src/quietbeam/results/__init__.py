"""What all results share: how they are saved, and shown as figures, tables and MNE's objects.

A result inherits `shown.Shown`, or `ShownPeaks` or `ShownCourses`, which build on it.
"""
