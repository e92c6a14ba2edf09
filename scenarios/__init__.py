"""Scenarios, and the ways to run them."""
