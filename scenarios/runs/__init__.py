"""One run: its three clocks, the hosts of its robots, and its result."""
