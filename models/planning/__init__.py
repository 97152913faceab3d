"""From a forecast to a day-ahead plan: posing the problem, dispatching a day, the methods and their proofs."""
