_target_: mlg.RadarChannel.preset
waveform: dme  # it also takes the keys of channel=radar
