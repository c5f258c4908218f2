"""Making the Prefect server's SQLite transactions wait for each other instead of failing.

Prefect begins most of them as readers. If another commits before such a reader's first write,
SQLite fails it at once, whatever the timeout, and the request gets a 503. Prefect's Python client
asks again, but its UI does not. A transaction that begins with the write lock waits its turn.
"""

from collections.abc import AsyncGenerator
from contextlib import asynccontextmanager

from prefect.server.database import provide_database_interface
from prefect.server.database.configurations import SQLITE_BEGIN_MODE, AioSqliteConfiguration
from prefect.server.database.dependencies import set_database_config
from sqlalchemy.ext.asyncio import AsyncSession, AsyncSessionTransaction


class _LockingConfiguration(AioSqliteConfiguration):
    """Begins every transaction with BEGIN IMMEDIATE. Plain reads use none, and never wait."""

    @asynccontextmanager
    async def begin_transaction(
        self, session: AsyncSession, with_for_update: bool = False
    ) -> AsyncGenerator[AsyncSessionTransaction, None]:
        async with super().begin_transaction(session, with_for_update) as transaction:
            # For this connection only: a read begun inside would otherwise wait for our lock.
            token = SQLITE_BEGIN_MODE.set("IMMEDIATE")
            try:
                await session.connection()
            finally:
                SQLITE_BEGIN_MODE.reset(token)
            yield transaction


def lock_before_writing() -> None:
    """Make this process's server take the write lock first, if its database is SQLite."""
    usual = provide_database_interface().database_config
    if isinstance(usual, AioSqliteConfiguration):
        set_database_config(_LockingConfiguration(usual.connection_url))
