# @package _global_
defaults:
  - _self_
  - /receiver: null  # one receiver with its settings, in place of the list

experiment: decode
recording: ???  # SigMF, raw IQ, WAV, .sdriq, .npy or .mat; a list has a file for each antenna
pick: null  # which of a file's signals or channels; null takes all its channels as antennas
format: null  # the sample type of a raw file, if its name does not give it: cu8, cs8, cs16, cf32, cf64, …
sample_rate_mhz: null  # null takes what the file states
centre_mhz: null  # what the radio was tuned to; null takes what the file states, or else slot.carrier_mhz
max_cfo_hz: 7500  # the largest frequency offset to search for
slot:
  prbs: 24  # 1 to 273
  spacing_khz: 30  # 15, 30 or 60
  mcs: 16  # with a list, each is tried in turn
  mcs_table: 1  # 1 reaches 64-QAM, and 2 reaches 256-QAM
  dmrs_symbols: 2  # 1 to 4
  rnti: 1
  cell_id: 1
  first_prb: 0  # the allocation's lowest PRB within the carrier
  carrier_prbs: null  # the width of the carrier; null is that of the allocation
  carrier_mhz: null  # the radio frequency of its centre; null takes the recording's
receiver: null
receivers: [pilots]  # any of those in experiment=uplink
