_target_: mlg.MixtureDetector
label: Mixture ML
