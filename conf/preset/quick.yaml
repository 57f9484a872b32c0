effort: 0.15
# For experiment=benchmark:
scenarios: [strong]
seeds: 2
pilots: [100, 10000]
# For experiment=paper:
sir_step_db: 5
snr_step_db: 12
tol: 1e-2
