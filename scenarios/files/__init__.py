"""Reading what users write: scenario files, overrides, and lists of sites and jobs."""
