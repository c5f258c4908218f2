# `prefect deploy --all` registers this; docs/operations.md has the steps.
name: tailcast

# The flow comes from the installed package, so there is no code to build, push or pull.
pull: []

deployments:
  - name: backtest
    description: Backtest a study file. Only windows that the store lacks are computed.
    entrypoint: tailcast.flows.deployed.run_study
    tags: [tailcast]
    # A run works in a temporary folder, so both paths must be absolute.
    parameters:
      study: "{{ $TAILCAST_STUDY }}"
      store: "{{ $TAILCAST_STORE }}"
    work_pool:
      name: tailcast
