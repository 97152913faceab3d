"""A load whose energy in each day is fixed, and whose timing is free."""
