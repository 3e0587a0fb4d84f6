"""The connection to a database: its address, its tables, its lock and its failures."""

from __future__ import annotations

import hashlib
import os
import re
import sqlite3
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sql
from ax.storage.sqa_store.sqa_classes import SQAExperiment
from sqlalchemy.exc import ArgumentError, DBAPIError, NoSuchModuleError
from sqlalchemy.orm import Session

from ax_mice.errors import InputError, InputTypeError, StorageError
from ax_mice.runners.locking import locked

T = TypeVar("T")
Storage = str | os.PathLike[str] | sql.URL

# How long a driver waits for a database that has gone away, in seconds.
PATIENCE = 600.0
# How long a lock may take to come free after its holder was killed.
_GRACE = 1.0
# How long work that can be done without waits for a lock, and for a server, in seconds.
_BRIEF_LOCK, _BRIEF_CONNECT = 0.25, 2
_SCHEMA_LOCK = 0x61785F6D696365


def parse(storage: Storage) -> sql.URL:
    """A path or a URL as a URL. No error repeats the text, which may hold a password."""
    if not isinstance(storage, sql.URL | str | os.PathLike):
        raise InputTypeError(f"`storage` must be a path or a URL, not {type(storage).__name__}.")
    malformed = InputError(
        "`storage` is not a valid URL. Write postgresql://user:password@host:port/database, "
        "with %40 for any @ in the password, or give the path of a SQLite file."
    )
    if isinstance(storage, sql.URL):
        url = storage
    elif "://" not in (text := os.fspath(storage)):
        if re.match(r"postgres\S*:.*@|.*\bpassword=", text):
            raise malformed
        url = sql.URL.create("sqlite", database=text)
    else:
        try:
            url = sql.make_url(text)
        except (ArgumentError, ValueError):
            raise malformed from None
        if "@" in f"{url.host}{url.database}" and not text.startswith("sqlite"):
            raise malformed
    if url.get_backend_name() == "sqlite":
        if url.database in (None, "", ":memory:"):
            raise InputError("`storage` must name a file: a database in memory would keep nothing.")
        return url.set(database=str(Path(str(url.database)).expanduser().resolve()))
    if url.drivername in ("postgres", "postgresql"):
        old = find_spec("psycopg") is None and find_spec("psycopg2") is not None
        url = url.set(drivername="postgresql+psycopg2" if old else "postgresql+psycopg")
    if url.get_backend_name() != "postgresql":
        raise InputError(f"`storage` takes SQLite or PostgreSQL, not {url.get_backend_name()}.")
    if isinstance(password := url.query.get("password"), str):
        url = url.set(username=url.username or "", password=password)
    return url.difference_update_query(["password"])


class Database:
    """One connection, on which work is done in whole transactions.

    Args:
        storage: A SQLite path or a database URL.
        is_patient: Whether to wait for a lock, and for a server that has gone away.
    """

    def __init__(self, storage: Storage, is_patient: bool = True) -> None:
        self.url, self._is_patient = parse(storage), is_patient
        self.path = (
            Path(str(self.url.database)) if self.url.get_backend_name() == "sqlite" else None
        )
        self._connection: sql.Connection | None = None
        self._file_lock = ExitStack()
        self._claimed: str | None = None
        self._was_reached = False
        wait = 60 if is_patient else _BRIEF_LOCK
        options: dict[str, Any] = {"connect_args": {"timeout": wait, "isolation_level": None}}
        if self.path is None:
            brief = {} if is_patient else {"connect_timeout": _BRIEF_CONNECT}
            options = {"isolation_level": "REPEATABLE READ", "connect_args": brief}
        try:
            self._engine = sql.create_engine(self.url, poolclass=sql.NullPool, **options)
        except (ImportError, NoSuchModuleError):
            raise StorageError(
                f"There is no driver for {self.url.drivername}. "
                "Install one: pip install 'ax_mice[postgres]'."
            ) from None

    def __str__(self) -> str:
        """Where the database is, with no password."""
        return str(self.path or self.url.set(query={}).render_as_string(hide_password=True))

    def claim(self, study: str) -> None:
        """Become the study's only driver, until `close` or the end of this process."""
        self._claimed = study
        if self.path is None:  # The lock is taken on connecting, so an earlier connection goes.
            self._disconnect()
            self._was_reached = False
            self._connect()
            return
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            # Where the disk has no locks, the first driver stops once it sees a second one's stamp.
            self._file_lock.enter_context(
                locked(Path(f"{self.path}.{_key(study):016x}.lock"), _GRACE)
            )
        except TimeoutError:
            raise self.taken(study) from None
        except OSError as error:
            raise StorageError(f"Cannot write beside {self}: {error.strerror}.") from None

    def taken(self, study: str) -> StorageError:
        """The error for a second driver."""
        return StorageError(
            f"Another driver is running the study {study!r} in {self}. Wait for it or stop it, "
            "or give this study another name."
        )

    def create_tables(self) -> None:
        """Make those of Ax's tables that are missing."""
        schema = sql.MetaData()
        for table in SQAExperiment.metadata.tables.values():
            for column in table.to_metadata(schema).columns:
                # Ax's lengths are MySQL's: PostgreSQL rejects the long ones, and enforces the
                # short ones, such as 100 characters for the reason of a failure.
                if isinstance(getattr(column.type, "impl", column.type), sql.String):
                    column.type = sql.Text()

        def create(session: Session) -> None:
            if self.path is None:
                session.execute(sql.select(sql.func.pg_advisory_xact_lock(_SCHEMA_LOCK)))
            schema.create_all(session.connection())

        if not self.has_tables():
            with suppress(StorageError):  # Another driver may have made them meanwhile.
                self.transact(create)
            if not self.has_tables():
                self.transact(create)

    def has_tables(self) -> bool:
        """Whether Ax's tables are there."""
        if self.path is not None and not self.path.exists():
            return False
        name = SQAExperiment.__tablename__
        return self.transact(lambda s: sql.inspect(s.connection()).has_table(name), write=False)

    def transact(self, work: Callable[[Session], T], write: bool = True) -> T:
        """Do all of `work` or none. It is done again if the connection breaks meanwhile."""
        deadline = None
        while True:
            try:
                with Session(self._connect(), expire_on_commit=False) as session, session.begin():
                    if self.path is not None:
                        session.execute(sql.text("BEGIN IMMEDIATE" if write else "BEGIN"))
                    elif not self._is_patient:
                        session.execute(sql.text(f"SET LOCAL lock_timeout = '{_BRIEF_LOCK}s'"))
                    with warnings.catch_warnings():  # of Ax's column types, and only about speed
                        warnings.filterwarnings("ignore", "TypeDecorator .* not produce a cache")
                        return work(session)
            except DBAPIError as error:
                failure = self._explain(error)
                is_lost = self.path is None and (error.connection_invalidated or self._is_down())
                if not (is_lost and self._is_patient):
                    break
            self._disconnect()
            if deadline is None:
                deadline = time.monotonic() + PATIENCE
                warnings.warn(f"Lost {self}; trying again for {PATIENCE:g} s.", stacklevel=2)
            if time.monotonic() > deadline:
                break
            time.sleep(0.25)
        raise failure  # Out here it carries no context, whose frames know the password.

    def close(self) -> None:
        """Disconnect, and let another driver have the study."""
        self._disconnect()
        self._claimed = None
        self._file_lock.close()

    def _is_down(self) -> bool:
        return self._was_reached and self._connection is None

    def _connect(self) -> sql.Connection:
        if self._connection is not None:
            return self._connection
        failure = None
        try:
            connection = self._engine.connect()
            if self.path is None and self._claimed is not None:
                self._lock_on_server(connection, self._claimed)
        except DBAPIError as error:
            if self._was_reached:
                raise
            failure = self._explain(error)
        if failure is not None:
            raise failure
        self._connection, self._was_reached = connection, True
        return connection

    def _lock_on_server(self, connection: sql.Connection, study: str) -> None:
        # The lock lasts as long as the connection, so the server must notice a dead machine.
        connection.execute(sql.text("SET tcp_keepalives_idle = 30"))
        connection.execute(sql.text("SET tcp_keepalives_interval = 5"))
        lock = sql.select(sql.func.pg_try_advisory_lock(sql.cast(_key(study), sql.BigInteger)))
        deadline = time.monotonic() + (90 if self._was_reached else _GRACE)
        while not connection.scalar(lock):
            if time.monotonic() > deadline:
                connection.close()
                raise self.taken(study)
            time.sleep(0.1)
        connection.commit()

    def _disconnect(self) -> None:
        if self._connection is not None:
            with suppress(DBAPIError):
                self._connection.close()
        self._connection = None

    def _explain(self, error: DBAPIError) -> StorageError:
        cause = error.orig
        code = getattr(cause, "sqlite_errorcode", 0)
        state = getattr(cause, "sqlstate", None) or getattr(cause, "pgcode", None)
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE) or state == "53100":
            return StorageError(
                f"Cannot write to {self}: its disk is full. What was stored is intact. "
                "Free some space and make the same call again."
            )
        if code in (sqlite3.SQLITE_IOERR_LOCK, sqlite3.SQLITE_IOERR_RDLOCK):
            return StorageError(
                f"SQLite cannot lock {self}. Put `storage` on a disk that has file locks, or use "
                "PostgreSQL. The runs' `folder` needs none."
            )
        if code == sqlite3.SQLITE_NOTADB:
            return StorageError(f"{self} is not a SQLite database. Give `storage` another path.")
        said = (str(cause).strip().splitlines() or [type(cause).__name__])[0]
        if self.url.password:
            said = said.replace(self.url.password, "***")
        return StorageError(f"Cannot use {self}: {' '.join(said.split())}")


def _key(study: str) -> int:
    return int.from_bytes(hashlib.sha256(f"ax_mice {study}".encode()).digest()[:8]) >> 1
