"""A fleet's past in a SQLite file: its jobs, its robots' time, and where they waited."""
