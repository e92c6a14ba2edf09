"""The `nashfleet` command."""
