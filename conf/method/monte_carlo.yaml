name: monte_carlo
target_errors: 10_000  # null runs every point to max_trials
max_trials: 10_000_000
confidence: 0.95
