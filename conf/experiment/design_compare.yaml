# @package _global_
defaults:
  - /open@channel
  - /stages@channel
  - /open@over
  - /open@belief
  - /open@slot
  - /open@link
  - _self_
  - /constellation: null  # choose one to start from it
  - /channel: nakagami
  - /detector: mlg
  - /receiver: null  # on the uplink, in place of `detector`; null is pilots
  - /method@methods.de: de
  - /method@methods.autoencoder: autoencoder

experiment: design_compare
constellation:
  name: null
  order: 16
channel:
  snr_db: 20
  inr_db: 12
over:
  snr_db: null
  inr_db: null
  m: null
# With any key here, one detector serves all of `over`. It assumes `channel` with these changes.
belief: {}
# Any key of slot or link from experiment=uplink, such as slot.mcs=19, designs for the 5G uplink.
# The MCS then gives the order.
receiver: null
objective: sep  # or ber, mi, gmi
trained: null  # a detector.pt that serves any points, used in place of `detector`
max_papr_db: null  # the most that a point's power may exceed the mean
min_distance: null  # between points at unit mean energy; null is 0.01 for the SEP, and otherwise 0
seconds: 20  # for each method and seed
seeds: 5  # seed, seed + 1, …
sweep:  # set either key to also compare the designs along an axis, as in sweep.axis=sir_db
  axis: null
  values: null
