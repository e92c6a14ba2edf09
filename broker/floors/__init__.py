"""A floor plan: its walls, and how it travels through the store."""
