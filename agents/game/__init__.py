"""Choosing a task: the equilibrium, the policies, rounds and rounding."""
