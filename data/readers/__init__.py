"""Other loggers' files. docs/your-data.md says what is read, and how."""

from cyclobench.data.readers.log import Channel, Log, read_columns, read_log
from cyclobench.data.readers.mapping import LogMapping, load_mapping

__all__ = ["Channel", "Log", "LogMapping", "load_mapping", "read_columns", "read_log"]
