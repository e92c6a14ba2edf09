"""The dynamics of each kind of task, and the tasks that exist now."""
