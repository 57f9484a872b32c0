# Quadrature curves, with Monte Carlo points drawn over them as a check.
defaults:
  - quadrature
  - monte_carlo
  - _self_

name: both
