"""Prefect tasks: each reads from the store, calls the models and writes back."""

import os

# Prefect's client decides whether to send usage statistics when it is first imported.
os.environ.setdefault("DO_NOT_TRACK", "1")
