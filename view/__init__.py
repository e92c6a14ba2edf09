"""Watching and operating a fleet: `status`, the page, recording and replay. None needs a world."""
