_target_: mlg.models.DeepRx
name: deeprx
label: DeepRx
antennas: 2  # it must be link.antennas too
width: 48  # the channels of each residual block
dilations: [1, 3, 6, 3, 1, 1]  # one for each residual block, along the subcarriers
iterations: 12  # the most iterations of the LDPC decoder
