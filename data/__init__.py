"""Files in and out: readers, web sources, the store and the examples."""
