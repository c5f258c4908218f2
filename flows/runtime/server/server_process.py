"""The child process that hosts a Prefect API on the user's own Prefect database.

Given a port, it is a full server with the UI and the scheduler. Otherwise it is a temporary one.
"""

import os
import socket
import sys
import threading
import time

from tailcast.flows.runtime.processes.garbage import collect_seldom
from tailcast.flows.runtime.processes.lifeline import LOOPBACK, claim_output, wait_for_parent
from tailcast.flows.runtime.server.origins import OriginGuard, own_origins


def main(port: int | None) -> None:
    announce = claim_output()
    collect_seldom()
    listener = socket.create_server((LOOPBACK, port or 0))
    own = own_origins(listener.getsockname()[1])
    # Before Prefect reads its settings. The parent has put the user's own in the environment.
    os.environ.setdefault("PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS", ",".join(own))
    import locket
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    settings.home.mkdir(parents=True, exist_ok=True)
    # Two servers that migrate a new database at once can leave it broken.
    starting = locket.lock_file(str(settings.home / "tailcast-server.lock"))
    starting.acquire()
    allowed = [*own, *settings.server.api.cors_allowed_origins.split(",")]
    allowed += filter(None, (settings.ui_url, settings.server.ui.api_url) if port else ())
    app = OriginGuard(create_app(ephemeral=port is None, final=True), allowed)
    server = uvicorn.Server(uvicorn.Config(app, lifespan="on", log_level="error"))

    def supervise() -> None:
        while not server.started:
            time.sleep(0.05)
        starting.release()
        path = settings.server.api.base_path or "/api"
        announce(f"http://{LOOPBACK}:{listener.getsockname()[1]}{path}")
        wait_for_parent()
        server.should_exit = True

    threading.Thread(target=supervise, daemon=True).start()
    server.run([listener])


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else None)
