"""Densities of the residual y − √S·x: what channels know and analytic detectors assume."""
