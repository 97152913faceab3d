"""One cached, retried Prefect task per stage. Tasks pass references to parquet, never tables."""
