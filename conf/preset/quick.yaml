effort: 0.15
# benchmark
scenarios: [strong]
seeds: 2
pilots: [100, 10000]
# paper
sir_step_db: 5
snr_step_db: 12
tol: 1e-2
