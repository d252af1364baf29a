"""Other loggers' files. docs/your-data.md says what is read, and how."""

from cyclobench.data.readers.mapping import LogMapping, load_mapping

__all__ = ["LogMapping", "load_mapping"]
