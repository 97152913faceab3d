"""One folder for each kind of asset. `kind.py` says what a kind has to answer, and `registry.py` lists them."""
