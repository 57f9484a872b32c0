# Another cell's user. It serves only the uplink, and its inr_db is that of one resource element.
_target_: mlg.nr.NeighbourChannel
mcs: 5  # in table 1, QPSK up to 9, 16-QAM up to 16, and 64-QAM above
mcs_table: 1
offset_us: 0  # how much later its frames arrive than the wanted user's; 0 is synchronised
cell_id: null  # seeds its pilots; null counts up from slot.cell_id
# For each of these, null takes the wanted user's value.
rnti: null
dmrs_symbols: null
fading: null  # TDLA30, TDLB100, TDLC300 or none
doppler_hz: null
