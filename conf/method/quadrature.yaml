name: quadrature
tol: 1e-3  # the relative error of the numerical integration
