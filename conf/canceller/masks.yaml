_target_: mlg.nr.receiver.masking.MaskCanceller
label: Masks
windows: [8, 64]  # for each mask in turn, how many of its windows fit into one OFDM symbol
