"""What is stored: units, channel roles, run files, readers and published tables."""
