"""XDF files: those of other programs, and our own recordings."""
