"""Prefect's Dask task runner, held to the cluster that it is given."""

from prefect.settings import get_current_settings
from prefect_dask.client import PrefectDaskClient
from prefect_dask.task_runners import DaskTaskRunner

from tailcast.flows.runtime.cluster.local import client_options
from tailcast.flows.runtime.proxies import bypass_proxies


class ClusterTaskRunner(DaskTaskRunner):
    """The original prefers any `Client` that is open in the process, as in a notebook."""

    @property
    def client(self) -> PrefectDaskClient:
        if self._client is None:
            options = client_options(str(self.address))
            client = PrefectDaskClient(self.address, **options)  # type: ignore[no-untyped-call]
            self._client = self._exit_stack.enter_context(client)
            client.run(bypass_proxies, get_current_settings().api.url, on_error="ignore")
        return self._client
