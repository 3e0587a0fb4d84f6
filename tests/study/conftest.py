import os
import tempfile
import uuid
from pathlib import Path

import pytest


@pytest.fixture
def postgres():
    """The URL of a database of this test's own."""
    import sqlalchemy as sql

    from ax_mice.study.storage.database import parse

    if "AX_MICE_TEST_POSTGRES" not in os.environ:
        pytest.skip("There is no PostgreSQL server; `source .ci/postgres` starts one.")
    from filelock import FileLock

    url, name = parse(os.environ["AX_MICE_TEST_POSTGRES"]), f"test_{uuid.uuid4().hex}"
    # One test at a time, as one of them restarts the server.
    with FileLock(Path(tempfile.gettempdir()) / f"ax-mice-postgres-{url.port}.lock"):
        engine = sql.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sql.NullPool)
        with engine.connect() as connection:
            connection.execute(sql.text(f"CREATE DATABASE {name}"))
        yield url.set(drivername="postgresql", database=name).render_as_string(hide_password=False)


@pytest.fixture(params=["sqlite", "postgres"])
def storage(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return request.getfixturevalue("postgres") if request.param == "postgres" else "study.db"
