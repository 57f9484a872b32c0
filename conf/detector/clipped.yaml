_target_: mlg.ClippedDetector
label: Clipped
# A key that is null is tuned on the assumed channel.
variance: null  # in units of the noise power
clip: null  # the largest magnitude of an LLR
