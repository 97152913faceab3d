"""A fleet of chargers, and the vehicles that come to them."""
