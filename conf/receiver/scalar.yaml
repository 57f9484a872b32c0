_target_: mlg.nr.Receiver
label: One variance (MRC)
covariance: scalar  # one variance for each antenna and slot, from the pilots
iterations: 12  # the most iterations of the LDPC decoder
canceller: null  # a file under canceller/, or a list of them
# Each of these may name a file in the folder of the same name. null takes mlg's own step.
estimator: null
combiner: null
demapper: null
decoder: null
