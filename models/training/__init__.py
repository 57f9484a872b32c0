"""How detectors and receivers train, with Lightning."""
