"""Ring buffer, filters, spectra and artifacts: the numba kernels."""
