"""What every reader of the store knows of jobs."""
