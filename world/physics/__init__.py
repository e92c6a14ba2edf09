"""Simulated bodies: where they appear, how they move and who is near whom."""
