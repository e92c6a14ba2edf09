"""Activities: a task, a job or idling. Each gives a goal, and an action there."""
