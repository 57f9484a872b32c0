# @package _global_
defaults:
  - /open@channel
  - /stages@channel
  - _self_
  - /channel: cbrs_q3n2
  - /receiver: null  # one receiver with its settings, in place of the list

experiment: uplink
slot:
  prbs: 24  # 1 to 273
  spacing_khz: 30  # 15, 30 or 60
  mcs: 16  # with a list, each is simulated, and the best at each point goes to best_mcs.csv
  mcs_table: 1  # 1 reaches 64-QAM, and 2 reaches 256-QAM
  dmrs_symbols: 2  # 1 to 4
  rnti: 1
  cell_id: 1
  first_prb: 0  # the allocation's lowest PRB within the carrier
  carrier_prbs: null  # the width of the carrier; null is that of the allocation
  carrier_mhz: null  # its radio frequency, which gives each OFDM symbol a phase
link:
  antennas: 2  # 1 to 8
  fading: TDLC300  # TDLA30, TDLB100, TDLC300 or none
  doppler_hz: 100
  echo_us: 0.3  # the mean delay of the interference's echoes; with 0 it has none
  echo_doppler_hz: 0  # the greatest Doppler shift of those echoes; with 0 they stay still for 10 ms
  cfo_hz: 0  # the wanted user's carrier frequency offset
  delay_us: 0  # how late that user's frames arrive
  adc_bits: null  # with a number, a converter clips and quantises the samples
  adc_headroom_db: null  # its full scale over the RMS of one subcarrier; null is 3 dB for each bit
channel:
  snr_db: 20  # the SNR of one resource element at one antenna
  inr_db: 20  # the interference's mean power in the sampled band, over the noise there
receiver: null
receivers: [pilots, symbol]  # also robust, scalar, weighted, blanking, wiener, chirp, template, masks, template+wiener, cai, mlg, ml, pretrained, perfect_csi, or a .pt file
constellations: null  # such as [qam, design/constellation.csv]; each is sent to every receiver
transmissions: 4  # the most transmissions of one block; 1 turns HARQ off
max_frames: 60  # the most 10 ms frames at each point
target_errors: 30  # a point ends sooner, once this many frames have had a block error
confidence: 0.95
target: null  # a BLER such as 0.1; gains.csv then has the SNR that each receiver needs, and its gain in dB
sweep:
  axis: snr_db  # or sir_db, ebn0_db, or a key of the channel, the slot or the link
  values: null  # a list, one number or start:step:stop; null is a range that suits the axis
