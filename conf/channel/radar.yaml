_target_: mlg.RadarChannel
# A pair is a range, drawn anew for each row.
width_us: 20
period_us: [300, 400]
sweep_mhz: 5
offset_mhz: 0  # of the radar's centre from the band's
bandwidth_mhz: 10  # of the receiver, and its sample rate
# It takes every argument of mlg.RadarChannel, such as shape, rise_us, rate_hz and pulse_inr_db.
