# Curves by numerical integration, with simulated points on top of them as a check.
defaults:
  - quadrature
  - monte_carlo
  - _self_

name: both
