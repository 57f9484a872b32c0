# @package _global_
experiment: fit
recording: ???  # interference and noise alone: SigMF, raw IQ, WAV, .sdriq, .npy or .mat
pick: null  # which recording, variable or channel, if there are several
format: null  # the sample type of a raw file, if its name does not give it: cu8, cs8, cs16, cf32, cf64, …
noise_power: null  # in the recording's units; null estimates it
max_samples: 1_048_576  # a longer recording is thinned evenly
