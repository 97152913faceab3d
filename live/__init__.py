"""The live link: the long-lived process that holds the sockets to a site's equipment, and runs the guard.

It imports neither Prefect nor a solver, so fuses hold and vehicles charge whatever happens to those.
"""
