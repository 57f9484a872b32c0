# @package _global_
defaults:
  - _self_
  - /canceller: template

experiment: clean
recording: ???  # SigMF, raw IQ, WAV, .sdriq, .npy or .mat
pick: null  # which signal, if there are several; a list cleans those antennas together
format: null  # the sample type of a raw file, if its name does not give it: cu8, cs8, cs16, cf32, cf64, …
longest_pulse: 2048  # in samples; what lasts more than twice as long counts as the wanted signal
sample_rate_mhz: null  # for the result's metadata and the figure; null takes a SigMF pair's own
