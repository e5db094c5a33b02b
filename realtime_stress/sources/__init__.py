"""Where samples come from: LSL, BrainFlow, files and the simulator."""
