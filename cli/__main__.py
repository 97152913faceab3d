"""`python -m chargeahead.cli`, by which `serve` starts the flows in a process of their own."""

from .main import main

if __name__ == "__main__":
    main()
