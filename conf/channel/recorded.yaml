_target_: mlg.RecordedChannel.load
name: recorded
path: ???  # SigMF, raw IQ, WAV, .sdriq, .npy or .mat
pick: null  # which recording, variable or channel, if there are several
format: null  # of a raw file whose name does not say: cu8, cs8, cs16, cf32, cf64, …
train_fraction: 0.5  # the opening stretch trains and fits; the rest tests
ordered: null  # replay consecutive samples; null does so where a detector or a code needs it
add_noise: true  # false for residuals that hold the receiver's noise already
