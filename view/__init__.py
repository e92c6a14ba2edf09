"""Subscribers only: `status`, the live page, recording and replay. None needs a world."""
