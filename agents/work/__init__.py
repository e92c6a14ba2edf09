"""Doing a task: behaviours, which of them a robot can do, and holding one."""
