_target_: mlg.nr.Receiver
label: Robust
covariance: symbol  # also a covariance for each OFDM symbol that a pulse has hit
canceller: robust  # a file under canceller/, or a list of them
iterations: 12  # the most iterations of the LDPC decoder
# Each of these may name a file in the folder of the same name. null takes mlg's own step.
estimator: null
combiner: null
demapper: null
decoder: null
