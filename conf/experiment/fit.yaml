# @package _global_
experiment: fit
recording: ???  # interference and noise alone: SigMF, raw complex64, .npy or .mat
pick: null  # which channel or variable, if there are several
noise_power: null  # in the recording's units; null estimates it
max_samples: 1_048_576  # a longer recording is thinned evenly
