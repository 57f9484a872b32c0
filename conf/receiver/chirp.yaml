_target_: mlg.nr.Receiver
label: Chirp
covariance: symbol
canceller: chirp  # a file under canceller/
iterations: 12  # of the LDPC decoder
