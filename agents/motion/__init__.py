"""Getting there safely: the safety filter, and navigation through it."""
