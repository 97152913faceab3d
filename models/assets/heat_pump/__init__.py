"""A heat pump with a buffer tank, which lets it make heat before that is needed."""
