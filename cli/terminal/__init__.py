"""What commands share: flags, printing, and serving until a signal comes."""
