"""What the window shows, kept up to date off its thread, in fixed memory and without Qt."""
