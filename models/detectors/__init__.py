"""The learned detectors of the symbol link."""
