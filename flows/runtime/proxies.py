"""Keeping a company's proxy out from between a run and its Prefect API."""

import os
from contextlib import suppress
from importlib.util import find_spec
from ipaddress import ip_address
from urllib.parse import urlsplit
from urllib.request import getproxies_environment

from tailcast.flows.runtime.processes.lifeline import LOOPBACK


def bypass_proxies(api_url: str | None = None) -> None:
    """Exempt this machine, which no proxy can reach, and an API that requests go straight to.

    Task states and alerts travel by websocket, and that takes any proxy that is set: even
    `HTTPS_PROXY`, for an API on plain HTTP.
    """
    proxies = getproxies_environment()
    exempt = proxies.pop("no", "")
    if not proxies or exempt == "*":
        return
    for scheme in ("http", "https", "all"):
        # httpx loads every proxy, even one that it will not use.
        if proxies.get(scheme, "").startswith("socks") and not find_spec("socksio"):
            from tailcast.models.errors import InputError  # loads every model

            raise InputError(
                f"{scheme.upper()}_PROXY names a SOCKS proxy, with which Prefect cannot start; "
                "unset it, or `pip install 'httpx[socks]'`"
            )
    direct = [LOOPBACK, "localhost", "::1"]
    api = urlsplit(api_url or os.environ.get("PREFECT_API_URL", ""))
    if api.hostname and (_is_local(api.hostname) or not {api.scheme, "all"} & proxies.keys()):
        direct.append(api.hostname)
    # Libraries disagree on which spelling wins.
    for name in ("no_proxy", "NO_PROXY"):
        if (listed := os.environ.get(name, exempt)) != "*":
            hosts = [host.strip() for host in listed.split(",") if host.strip()]
            os.environ[name] = ",".join(dict.fromkeys([*hosts, *direct]))


def _is_local(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback or ip_address(host).is_unspecified
    return host.endswith(".localhost")
