effort: 1
# For experiment=benchmark:
scenarios: [strong, steady, spiky, weak, pulsed, faded, radar, radar_ofdm, impulses_ofdm]
seeds: 3
pilots: [100, 300, 1000, 10000, 100000]
# For experiment=paper:
sir_step_db: 1
snr_step_db: 5
tol: 1e-3
