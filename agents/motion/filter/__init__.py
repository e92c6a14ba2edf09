"""The safety filter, which knows positions and velocities, and nothing of goals."""
