"""The child process that hosts a Prefect API on the user's own Prefect database.

Given a port, it is a full server with the UI and the scheduler. Otherwise it is a temporary one,
which opens no port and no database until its parent gives the go-ahead.
"""

import asyncio
import gc
import os
import socket
import sys
import threading
import time
from contextlib import nullcontext

from tailcast.flows.runtime.processes.garbage import (
    collect_seldom,
    pause_collection,
    resume_collection,
)
from tailcast.flows.runtime.processes.lifeline import (
    LOOPBACK,
    await_go_ahead,
    claim_output,
    wait_for_parent,
)
from tailcast.flows.runtime.server.origins import OriginGuard, own_origins

_TEMPORARY = {
    # Runs use no blocks. A lasting server registers their types, so long as no memo says it's done.
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
}


def _listen(port: int) -> socket.socket:
    """Open a port whose connections send at once, which asyncio arranges only for its own.

    Otherwise each answer's body waits some 40 ms for the client to acknowledge its headers.
    """
    listener = socket.create_server((LOOPBACK, port))
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    return listener


def main(port: int | None) -> None:
    announce = claim_output()
    collect_seldom()
    pause_collection()
    os.umask(0o077)  # the database holds every bulletin, and its folder may be open to others
    if port is None:
        os.environ.update(_TEMPORARY)
        # It has no pages, and Prefect's default admits every origin.
        os.environ.setdefault("PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS", "none")
    else:
        listener = _listen(port)
        origins = own_origins(listener.getsockname()[1])
        os.environ.setdefault("PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS", ",".join(origins))
    # Prefect reads its settings now.
    import locket
    import uvicorn
    from prefect.settings import get_current_settings

    from tailcast.flows.runtime.server.lazy_routes import LazyRoute, add_routes, postponing_routes

    # A lasting server builds all its routes, for its pages of documentation.
    with postponing_routes() if port is None else nullcontext(list[LazyRoute]()) as routes:
        from prefect.server.api import server as prefect_server

    from tailcast.flows.runtime.server.new_database import create_if_missing
    from tailcast.flows.runtime.server.write_lock import lock_before_writing

    gc.freeze()  # Prefect collects once as it builds the app
    app = prefect_server.create_app(ephemeral=port is None, final=True)
    add_routes(app.api_app, routes)  # type: ignore[attr-defined]
    if port is None:
        # Its services ask for the running app in a way that builds a second one, with the UI.
        # Under FastAPI before 0.137 that fails, since the first has used up Prefect's routers.
        prefect_server.create_app = lambda *_, **__: app
        await_go_ahead()
        listener = _listen(0)
        origins = own_origins(listener.getsockname()[1])
    settings = get_current_settings()
    lock_before_writing()
    # Two servers that migrate a new database at once can leave it broken.
    starting = locket.lock_file(str(settings.home / "tailcast-server.lock"))
    starting.acquire()
    if settings.server.database.migrate_on_start:
        create_if_missing()
    allowed = [*origins, *settings.server.api.cors_allowed_origins.split(",")]
    allowed += filter(None, (settings.ui_url, settings.server.ui.api_url) if port else ())
    config = uvicorn.Config(OriginGuard(app, allowed), lifespan="on", log_level="error")
    server = uvicorn.Server(config)

    def supervise() -> None:
        while not server.started:
            time.sleep(0.01)
        starting.release()
        resume_collection()
        path = settings.server.api.base_path or "/api"
        announce(f"http://{LOOPBACK}:{listener.getsockname()[1]}{path}")
        wait_for_parent()
        if port is None:
            # Its only clients have ended, so it skips uvicorn's 0.2 s of waiting for them.
            loop = server.servers[0].get_loop()
            asyncio.run_coroutine_threadsafe(server.lifespan.shutdown(), loop).result()
            os._exit(0)
        server.should_exit = True

    threading.Thread(target=supervise, daemon=True).start()
    server.run([listener])
    # The database is closed, and taking the libraries apart would only keep the parent waiting.
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else None)
