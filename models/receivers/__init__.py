"""The uplink's learned receiver, and its steps."""
