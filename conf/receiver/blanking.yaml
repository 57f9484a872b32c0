_target_: mlg.nr.Receiver
label: Blanking
covariance: symbol
canceller: blanking  # a file under canceller/
iterations: 12  # of the LDPC decoder
