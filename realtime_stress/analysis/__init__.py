"""Reports, studies and training."""
