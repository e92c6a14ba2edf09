"""Bodies: the `Body` that a user writes, the built-in ones, and `check_body`."""
