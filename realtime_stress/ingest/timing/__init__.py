"""The sampling rate and the lost samples, found from timestamps and packet counters."""
