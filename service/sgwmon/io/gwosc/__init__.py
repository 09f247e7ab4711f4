"""Public strain from the Gravitational Wave Open Science Center, fetched as it is read."""
