"""Results on disk. docs/file_format.rst describes the format."""

from .files import FORMAT_VERSION, read_record, write_record

__all__ = ["FORMAT_VERSION", "read_record", "write_record"]
