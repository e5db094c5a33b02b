"""The sliding-window measures, one file a family."""
