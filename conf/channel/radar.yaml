_target_: mlg.RadarChannel
# A pair is a range, from which each row of samples takes a random value.
width_us: 20
period_us: [300, 400]
sweep_mhz: 5
offset_mhz: 0  # the radar's centre frequency, relative to the centre of the band
bandwidth_mhz: 10  # the receiver's bandwidth, which is also its sample rate
# It takes every argument of mlg.RadarChannel, such as shape, rise_us, rate_hz and pulse_inr_db.
