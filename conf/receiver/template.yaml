_target_: mlg.nr.Receiver
label: Template
covariance: symbol
canceller: template  # a file under canceller/
iterations: 12  # of the LDPC decoder
