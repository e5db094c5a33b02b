"""Estimates and curves over the stages of a recording."""
