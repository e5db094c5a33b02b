"""The data and the state behind the window. Nothing here imports Qt."""
