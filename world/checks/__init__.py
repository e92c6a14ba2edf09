"""Invariants and fault measurements, on true state. They report, and never correct."""
