"""Learns a wearer's stages from their recordings, and tests the result on blocks that it has not seen."""
