"""Keep a study's answering fit in its database, in a table beside Ax's."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import TypeVar

import sqlalchemy as sql
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from ax_mice.errors import StorageError
from ax_mice.study.storage.database import Database

T = TypeVar("T")

FITS = sql.Table(
    "ax_mice_fit",
    sql.MetaData(),
    sql.Column("study", sql.Text, primary_key=True),
    sql.Column("kind", sql.Text, primary_key=True),
    sql.Column("made_from", sql.Text, nullable=False),
    sql.Column("content", sql.LargeBinary, nullable=False),
)


@dataclass(frozen=True)
class StoredFit:
    """One study's rows. A fit can always be made again, so nothing that goes wrong is an error."""

    url: sql.URL
    study: str

    def get(self, kind: str, key: str) -> bytes | None:
        query = sql.select(FITS.c.content).filter_by(study=self.study, kind=kind, made_from=key)
        content = self._attempt(lambda session: session.scalar(query), write=False)
        return content if isinstance(content, bytes) else None

    def put(self, kind: str, key: str, content: bytes) -> None:
        def replace(session: Session) -> None:
            FITS.create(session.connection(), checkfirst=True)
            session.execute(FITS.delete().filter_by(study=self.study, kind=kind))
            session.execute(
                FITS.insert().values(study=self.study, kind=kind, made_from=key, content=content)
            )

        self._attempt(replace, write=True)

    def _attempt(self, work: Callable[[Session], T], write: bool) -> T | None:
        """On a connection of its own, which takes no driver's lock and makes no new file."""
        with (
            suppress(StorageError, SQLAlchemyError, OSError),
            closing(Database(self.url, is_patient=False)) as database,
        ):
            if database.has_tables():
                return database.transact(work, write)
        return None
