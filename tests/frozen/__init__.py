"""What release 1.1.0 gave through its commands, which every later release has to give too."""
