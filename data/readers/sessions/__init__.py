"""From a `Sheet` to charging sessions, whether it is a log of past ones or a list of bookings.

`from_table` runs the steps: find the `columns`, read their `cells` into `rows`, apply the `checks`, and `review`.
"""
