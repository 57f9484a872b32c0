name: quadrature
tol: 1e-3  # relative
