# @package _global_
defaults:
  - _self_
  - /receiver: null  # one receiver with its settings, in place of the list

experiment: conformance
receiver: null
receivers: [pilots]
# The cases are all combinations of these. Each MCS has its own fading and Doppler shift.
mcs: [2, 16, 20]
prbs: [24, 51]
antennas: [2, 4]
max_frames: 100  # the 10 ms frames that are simulated at each SNR near the result
