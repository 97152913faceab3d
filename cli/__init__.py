"""The `chargeahead` command. Prefect is imported only when a flow runs."""
