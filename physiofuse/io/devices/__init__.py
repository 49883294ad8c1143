"""One small reader per device, each of which knows its files by their content."""
