# @package _global_
defaults:
  - _self_
  - /constellation: qam
  - /channel: nakagami
  - /detector: null  # one detector with its settings, in place of the list
  - /method: quadrature

experiment: compare
constellation:
  order: 64
channel:
  snr_db: 30
  inr_db: 20
detector: null
detectors: [mlg, cai, euclidean, ml]  # names, or trained .pt files
sweep:
  axis: null  # sir_db, inr_db, snr_db or m; null is sir_db, or snr_db without interference
  values: null  # null is a range that suits the axis
