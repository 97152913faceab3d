"""Pages, artifacts and payloads, made from results. Nothing here reads or writes a user's files.

A report is a list of sections of `blocks`, which `html` and `markdown` both render. `charts` draws the images.
"""
