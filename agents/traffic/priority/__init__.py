"""Who goes first, which keeps robots on a floor moving. Their safety does not rest on it."""
