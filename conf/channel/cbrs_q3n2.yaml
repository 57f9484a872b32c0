_target_: mlg.RadarChannel.preset
waveform: cbrs_q3n2  # it also takes the keys of channel=radar
