"""The study of a group of people."""
