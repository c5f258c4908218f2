"""A new SQLite database for Prefect, made by its own migrations in half the time."""

import os
import sqlite3
import warnings
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import sqlalchemy
from prefect.server.database import provide_database_interface


def create_if_missing() -> None:
    """Create Prefect's SQLite database, unless it exists.

    An existing one is never touched. If this fails, the server makes one as it starts.
    """
    with suppress(Exception):
        url = sqlalchemy.make_url(provide_database_interface().database_config.connection_url)
        path = Path(url.database or "")
        if url.get_backend_name() != "sqlite" or url.query or not path.is_absolute():
            return
        # SQLite would apply a journal that a deleted database has left.
        if not any(file.name.startswith(path.name) for file in path.parent.iterdir()):
            with TemporaryDirectory(dir=path.parent) as folder:
                _migrate(draft := Path(folder, "draft"))
                os.link(draft, path)


def _migrate(target: Path) -> None:
    """Run Prefect's migrations on an empty database in memory, and save it as `target`.

    They run in one thread, whereas Prefect passes each of 9,000 statements between two.
    """
    from alembic.runtime.environment import EnvironmentContext
    from alembic.script import ScriptDirectory
    from prefect.server.database.alembic_commands import alembic_config

    database, config = provide_database_interface(), alembic_config()
    scripts = ScriptDirectory.from_config(config)
    scripts.version_locations = [str(database.orm.versions_dir)]
    with (
        closing(sqlite3.connect(":memory:")) as memory,
        sqlalchemy.create_engine("sqlite://", creator=lambda: memory).connect() as connection,
        EnvironmentContext(
            config, scripts, fn=lambda at, _: scripts._upgrade_revs("head", at)
        ) as migration,
        warnings.catch_warnings(action="ignore", category=sqlalchemy.exc.SAWarning),
    ):
        migration.configure(
            connection,
            target_metadata=database.Base.metadata,
            render_as_batch=True,
            transaction_per_migration=True,
        )
        migration.run_migrations()
        connection.commit()
        with closing(sqlite3.connect(target)) as file:
            memory.backup(file)
