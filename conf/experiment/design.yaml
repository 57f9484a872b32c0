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
  - /method: de

experiment: design
constellation:
  name: null
  order: 16
channel:
  snr_db: 20
  inr_db: 12
# Lists of values for any keys of the channel. The design is for the mean over all combinations.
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
effort: 1  # a factor on the work; a seed and an effort always give the same design
seconds: null  # a time budget in place of effort
