# `prefect deploy --all` registers these, and so does `tailcast serve`. See docs/operations.md.
name: tailcast

# The flows come from the installed package, so there is no code to build, push or pull.
pull: []

definitions:
  # A run works in a temporary folder, so both paths must be absolute.
  paths: &paths
    study: "{{ $TAILCAST_STUDY }}"
    store: "{{ $TAILCAST_STORE }}"
  pool: &pool
    name: tailcast

deployments:
  - name: weekday
    description: Add the day's prices, and publish weights, trades, VaR, ES and new exceedances.
    entrypoint: tailcast.flows.deployed.update_study
    tags: [tailcast]
    parameters: *paths
    work_pool: *pool
    schedules:
      - slug: evening
        cron: 30 18 * * 1-5
        timezone: America/New_York
    # Two updates at once would both report the same breach.
    concurrency_limit:
      limit: 1
      collision_strategy: ENQUEUE

  - name: backtest
    description: Backtest a study file. Only windows that the store lacks are computed.
    entrypoint: tailcast.flows.deployed.run_study
    tags: [tailcast]
    parameters: *paths
    work_pool: *pool
    schedules:
      - slug: weekly
        cron: 0 6 * * 6
        timezone: America/New_York

  - name: on-demand
    description: Backtest every combination of some keys' values, and rank them.
    entrypoint: tailcast.flows.deployed.sweep_study
    tags: [tailcast]
    parameters: *paths
    work_pool: *pool

  # An example of an automation: each alert of an update starts a run of this deployment.
  - name: record
    description: Keep each alert as a file in the store's alerts/ folder.
    entrypoint: tailcast.flows.deployed.record_alert
    tags: [tailcast]
    parameters:
      store: "{{ $TAILCAST_STORE }}"
    work_pool: *pool
    triggers:
      - name: Record tailcast alerts
        type: event
        expect:
          - tailcast.var.breached
          - tailcast.limit.exceeded
          - tailcast.traffic-light.red
          - tailcast.data.stale
          - tailcast.data.doubted
          - tailcast.data.revised
          - tailcast.update.failed
        match:
          prefect.resource.id: tailcast.study.*
        parameters:
          event: "{{ event.event }}"
          study: "{{ event.payload.study }}"
          message: "{{ event.payload.message }}"
