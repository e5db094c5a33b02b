"""The `realtime-stress` command: one module a subcommand."""
