# @package _global_
defaults:
  - /open@channel
  - _self_
  - /channel: nakagami
  - /preset: full
  - /code: ldpc5g

experiment: benchmark
# Each scenario sets these.
channel:
  snr_db: null
  inr_db: null
catalogue:
  strong: {constellation: qam, order: 16, snr_db: 20, inr_db: 20, m: 2}
  steady: {constellation: qam, order: 64, snr_db: 30, inr_db: 20, m: 5}
  spiky: {constellation: psk, order: 8, snr_db: 15, inr_db: 15, m: 0.5}
  weak: {constellation: qam, order: 16, snr_db: 20, inr_db: 5, m: 2}
  pulsed: {constellation: qam, order: 16, snr_db: 20, inr_db: 15, m: 5, duty: 0.3, length: 20}
  # These name their own channel, so a default run leaves them out if the command line sets one.
  faded: {constellation: qam, order: 16, channel: nakagami, snr_db: 20, inr_db: 10, m: 2, rice_k: 0}
  radar: &radar
    {constellation: qam, order: 16, channel: radar, snr_db: 20, inr_db: 24,
     width_us: [10, 30], period_us: [60, 100], sweep_mhz: [1, 10]}
  radar_ofdm: {<<: *radar, subcarriers: 64, prefix: 16}
  impulses_ofdm:
    {constellation: qam, order: 16, channel: middleton, snr_db: 20, inr_db: 20, a: 0.1,
     subcarriers: 64, prefix: 16}
# The studies of robustness and of the number of training samples use the first scenario.
scenarios: ${preset.scenarios}
seeds: ${preset.seeds}  # seed, seed + 1, …
effort: ${preset.effort}  # scales each model's training steps
pilots: ${preset.pilots}  # the numbers of training samples to try
detectors: [ml, mlg, cai, euclidean]
models: [mlp, metric, conditioned, gmm]
# These are added on pulses, radars and captures, unless the command line sets the lists above.
bursty_detectors:
  [clipped, blanking, mixture, subcarrier_variance, forward_backward, message_passing, wiener, chirp]
bursty_models: [sequence, unfolded]
bursty_seeds: 1  # under bursts, the simulation's intervals are wider than the spread of the seeds
metrics: null  # measured beside sep, ber and gmi; the first ranks the leaderboard
trainer:  # passed to Lightning's Trainer
  accelerator: cpu
  devices: 1
