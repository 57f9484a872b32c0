_target_: mlg.models.NeuralReceiver
name: neural_receiver
label: Neural receiver
windows: [8, 64]  # for each mask, the windows in one OFDM symbol; [] learns only the covariance
mask_width: 8  # the channels of each mask's network
width: 32  # the channels of the network that estimates the covariance
passes: 2  # each pass after the first subtracts the wanted signal before it masks
iterations: 12  # the most iterations of the LDPC decoder
canceller: null  # a file under canceller/ that acts before the masks, or a list of them
