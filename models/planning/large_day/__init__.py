"""The dispatch of a known day with too many vehicles to solve in one piece."""
