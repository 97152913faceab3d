"""The values that every part shares: time, series, days, the site, a problem, a schedule, results and errors."""
