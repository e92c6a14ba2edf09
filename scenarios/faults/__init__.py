"""The faults that a scenario can declare, their injection, and random schedules."""
