"""From the bytes of a file to a `Sheet` of text, and what a single cell or heading says: a number, a date or a unit.

The kinds of file (CSV, workbook, parquet, JSON) and the limits on their size are here. No publisher is known here.
"""
