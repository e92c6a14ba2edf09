"""How a robot is getting on, and why not."""
