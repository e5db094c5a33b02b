"""`python -m realtime_stress` is the `realtime-stress` command."""

from realtime_stress.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
