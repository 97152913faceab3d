"""From the time columns of a `Sheet` to intervals in UTC: stamps, zones, clock changes, step lengths and counters."""
