"""The child process that hosts a temporary Prefect API on the user's own Prefect database."""

import socket
import threading
import time

from tailcast.flows.lifeline import LOOPBACK, claim_output, wait_for_parent


def main() -> None:
    announce = claim_output()
    import locket
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    settings.home.mkdir(parents=True, exist_ok=True)
    # Two servers that migrate a new database at once can leave it broken.
    starting = locket.lock_file(str(settings.home / "tailcast-server.lock"))
    starting.acquire()
    listener = socket.create_server((LOOPBACK, 0))
    app = create_app(ephemeral=True, final=True)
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
    main()
