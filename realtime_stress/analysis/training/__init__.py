"""Trains a personal model, and tests it on blocks that it has not seen."""
