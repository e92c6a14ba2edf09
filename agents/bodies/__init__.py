"""Putting the core on a body and a broker: `Body`, `run_agent` and `check_body`."""
