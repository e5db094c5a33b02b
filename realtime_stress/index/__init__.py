"""The baseline, the stress index and personal models."""
