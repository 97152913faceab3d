"""What the connection costs: energy prices, the peak charge and a day-ahead position; and the whole bill."""
