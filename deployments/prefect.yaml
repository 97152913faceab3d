# What `chargeahead serve` sets up for one site, for a work pool instead. Copy the three deployments for each site.
#
#   prefect work-pool create chargeahead --type process
#   prefect --no-prompt deploy --all
#   prefect worker start --pool chargeahead
#
# Start the server with this setting, or a run that is killed together with it blocks its deployment for good:
#
#   PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE=prefect.server.concurrency.lease_storage.filesystem
#
# Install ChargeAhead in the worker's environment. Paths are absolute, since each run starts in a new folder.
# The schedules here replace plan_at, settle_at and control_minutes of the site's [operation] table.
name: chargeahead
pull: []

definitions:
  name: &name depot # as the site's folder in the store is named
  zone: &zone America/New_York
  paths: &paths
    site: /srv/chargeahead/depot/site.toml
    out: /srv/chargeahead/out
  pool: &pool
    name: chargeahead

deployments:
  - name: *name
    entrypoint: chargeahead.flows.served.nightly
    parameters: *paths
    work_pool: *pool
    concurrency_limit: 1
    schedules:
      - { cron: "0 20 * * *", timezone: *zone }

  - name: *name
    entrypoint: chargeahead.flows.served.control
    parameters: *paths
    work_pool: *pool
    concurrency_limit: 2
    schedules:
      # In UTC, since a local schedule leaves out the extra hour in autumn. The minutes are those of UTC too:
      # hourly control in a zone such as India's, half an hour off, is "30 * * * *".
      - { cron: "*/15 * * * *", timezone: UTC }
    triggers:
      - type: event
        expect: [chargeahead.rerun]
        match: { prefect.resource.id: chargeahead.site.depot }

  - name: *name
    entrypoint: chargeahead.flows.settlement.settle
    parameters: *paths
    work_pool: *pool
    concurrency_limit: 1
    schedules:
      - { cron: "0 6 * * *", timezone: *zone }
