"""Prefect flows, and the server and cluster that they run on."""

import tailcast.tasks  # noqa: F401  (turns telemetry off before any module here imports Prefect)
