"""Reserving space, which keeps robots on a floor apart whatever becomes of their messages."""
