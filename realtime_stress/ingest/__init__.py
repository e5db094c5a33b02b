"""What every source shares: metadata, units, clocks, gaps, and the assembly of samples into chunks."""
