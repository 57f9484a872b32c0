# @package _global_
defaults:
  - _self_
  - /constellation: qam
  - /channel: nakagami
  - /method: quadrature

experiment: compare
constellation:
  order: 64
channel:
  snr_db: 30
  inr_db: 20
detectors: [mlg, cai, euclidean, ml]
sweep:
  axis: null  # sir_db, inr_db, snr_db or m; null is sir_db, or snr_db without interference
  values: null  # null is a range that suits the axis
