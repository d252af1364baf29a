"""Other loggers' files."""
