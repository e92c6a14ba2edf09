"""Many runs: their workers, their folder and their statistics."""
