_target_: mlg.GaussianMixtureChannel
weights: [0.9, 0.1]
powers: [0, 1]  # relative powers, which are scaled so that their mean is the INR
