_target_: mlg.RadarChannel.preset
waveform: cbrs_p0n2  # it also takes the keys of channel=radar
