_target_: mlg.GaussianMixtureChannel
weights: [0.9, 0.1]
powers: [0, 1]  # in ratio; their mean is the INR
