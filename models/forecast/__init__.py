"""Tomorrow's load, generation and charging, with how wrong they may be."""
