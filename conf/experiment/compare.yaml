# @package _global_
defaults:
  - /open@channel
  - /stages@channel
  - /open@belief
  - _self_
  - /constellation: qam
  - /channel: nakagami
  - /detector: null  # one detector with its settings, in place of the list
  - /method: quadrature
  - /code: ldpc5g

experiment: compare
constellation:
  order: 64
constellations: null  # several shapes and files, in place of constellation
channel:
  snr_db: 30
  inr_db: 20
belief: {}  # settings that the detectors wrongly assume, as in belief.m=2
detector: null
# Also pretrained, a .pt file, or a model such as metric, which is then trained at each point.
detectors: [mlg, cai, euclidean, ml]  # pulses, radars and OFDM change this default
seeds: 1  # the trainings of each model at each point, from seed, seed + 1, …; rows give their mean
effort: 1  # scales each model's training steps
metrics: null  # out of sep, ber, mi, gmi and bler; null is sep and ber
target: null  # a value of the first metric: find the level that reaches it, and the gains in dB
sweep:
  axis: null  # sir_db, ebn0_db, a key of the channel, or belief.KEY; null is sir_db, or else snr_db
  values: null  # a list, one number or start:step:stop; null is a range that suits the axis
