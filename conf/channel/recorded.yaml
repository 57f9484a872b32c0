_target_: mlg.RecordedChannel.load
name: recorded
path: ???  # SigMF, raw IQ, WAV, .sdriq, .npy or .mat
pick: null  # which recording, variable or channel, if there are several
format: null  # the sample type of a raw file, if its name does not give it: cu8, cs8, cs16, cf32, cf64, …
train_fraction: 0.5  # the first segment is for training and fitting, and the rest is the test
ordered: null  # replay consecutive samples; null does so where a detector or a code needs it
add_noise: true  # false for residuals that hold the receiver's noise already
