"""The signals beside the EEG: what kind each is, how it is decoded, and where it falls in time."""
