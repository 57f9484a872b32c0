"""Receivers side by side on the uplink: sweeps, the radar suite and the conformance tests."""
