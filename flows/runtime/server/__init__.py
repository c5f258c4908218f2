"""The Prefect server: a run's temporary one, or the lasting one of `tailcast serve`."""
