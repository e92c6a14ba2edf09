"""What is wrong with a scenario that is well formed: refusals and warnings."""
