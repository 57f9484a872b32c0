_target_: mlg.nr.Receiver
label: IRC with weights
covariance: weighted  # that of pilots, plus the excess power of each PRB in each OFDM symbol
iterations: 12  # the most iterations of the LDPC decoder
canceller: null  # a file under canceller/, or a list of them
# Each of these may name a file in the folder of the same name. null takes mlg's own step.
estimator: null
combiner: null
demapper: null
decoder: null
