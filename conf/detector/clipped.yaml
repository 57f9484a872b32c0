_target_: mlg.ClippedDetector
label: Clipped
# null tunes each on the assumed channel
variance: null  # in units of the noise power
clip: null  # the largest size of an LLR
