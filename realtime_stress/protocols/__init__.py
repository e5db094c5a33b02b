"""Stages and task logic, without Qt."""
