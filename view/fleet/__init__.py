"""What an onlooker makes of a fleet's messages, with no I/O: for `status`, the page and replay."""
