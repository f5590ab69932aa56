# The deployments of `povertymap serve`, for a work pool. docs/operations.md has the steps.
#
# Copy this file beside the project file and set the schedules here: [schedule] has no say in them.
# POVERTYMAP_PROJECT is the project file's full path on the worker, and POVERTYMAP_ROUND is the
# round that the forms of rerun and evaluate start with.
name: povertymap

# povertymap is installed on the worker, so there is no code to fetch.
pull: []

definitions:
  pool: &pool
    name: povertymap
    job_variables:
      # Survey microdata are confidential, so nothing calls out.
      env:
        DO_NOT_TRACK: "1"
        PREFECT_SERVER_ANALYTICS_ENABLED: "false"
        PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
        PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"

deployments:
  - name: refresh
    entrypoint: povertymap.flows.refresh.refresh
    tags: [povertymap]
    parameters:
      project: "{{ $POVERTYMAP_PROJECT }}"
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    work_pool: *pool

  - name: watch
    entrypoint: povertymap.flows.watch.watch
    tags: [povertymap]
    parameters:
      project: "{{ $POVERTYMAP_PROJECT }}"
    schedules:
      - interval: 120
    # After the worker has been down, one watch runs and the rest of the backlog is dropped.
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW
    work_pool: *pool

  - name: rerun
    entrypoint: povertymap.flows.round.estimate_round
    tags: [povertymap]
    parameters:
      project: "{{ $POVERTYMAP_PROJECT }}"
      round: "{{ $POVERTYMAP_ROUND }}"
    work_pool: *pool

  - name: evaluate
    entrypoint: povertymap.flows.evaluate.evaluate
    tags: [povertymap]
    parameters:
      project: "{{ $POVERTYMAP_PROJECT }}"
      round: "{{ $POVERTYMAP_ROUND }}"
    work_pool: *pool
