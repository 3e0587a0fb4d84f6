"""Keep a study in SQLite or PostgreSQL, in Ax's own schema."""

from ax_mice.study.storage.database import StorageError
from ax_mice.study.storage.encoding import storage_config

__all__ = ["StorageError", "storage_config"]
