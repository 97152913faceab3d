"""A load that cannot be steered, such as a building."""
