name: recorded
path: ???  # SigMF, raw complex64, .npy or .mat
pick: null  # which channel or variable, if there are several
train_fraction: 0.5  # the opening stretch trains and fits; the rest tests
