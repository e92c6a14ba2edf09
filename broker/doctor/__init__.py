"""Trying out what a fleet needs of a broker, and naming what it lacks."""
