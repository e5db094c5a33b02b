"""EDF, EDF+, BDF and BDF+ files, read and written a few records at a time."""
