"""What PV and wind share: an output that is given by the weather, and can be curtailed."""
