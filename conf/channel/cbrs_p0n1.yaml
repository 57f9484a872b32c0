_target_: mlg.RadarChannel.preset
waveform: cbrs_p0n1  # it also takes the keys of channel=radar
