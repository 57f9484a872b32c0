# @package _global_
defaults:
  - /open@channel
  - /stages@channel
  - _self_
  - /constellation: qam
  - /channel: nakagami
  - /detector: ml

experiment: detect
recording: ???  # it must be synchronised, with one sample for each symbol
pick: null  # which recording, variable or channel, if there are several
format: null  # the sample type of a raw file, if its name does not give it: cu8, cs8, cs16, cf32, cf64, …
h: null  # under fading, a recording of the gain at each sample; √S·h·x is the signal
h_pick: null
h_format: null
noise_power: ???  # in the recording's units; SNR and INR are relative to it
constellation:
  order: 16
channel:
  snr_db: ???
  inr_db: ???
rotation_deg: 0  # the angle of the interference's axes, as experiment=fit reports it
trained: null  # a detector.pt, used in place of `detector`
llr: true
