"""What ties the assets together: the connection, the other metered points, and the balance of power."""
