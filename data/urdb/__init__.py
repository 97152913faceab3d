"""Reads a tariff of the US Utility Rate Database (URDB) into the plain keys of a site's grid."""
