"""Models of the interference, fitted to samples of it."""
