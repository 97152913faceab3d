"""Day-ahead methods: each decides which days count and how their costs combine."""
