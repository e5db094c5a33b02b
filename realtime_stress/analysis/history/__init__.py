"""The recordings in a folder, by person and over time. docs/reference/history.md describes it."""
