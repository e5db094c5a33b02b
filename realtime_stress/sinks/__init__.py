"""Where readings go: LSL outlets, XDF and CSV."""
