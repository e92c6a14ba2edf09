"""Reading what users write: scenario files, overrides and site lists."""
