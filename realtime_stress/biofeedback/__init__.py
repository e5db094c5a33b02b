"""Biofeedback without Qt: trainings, the resonance assessment, the sound and the breathing pacer."""
