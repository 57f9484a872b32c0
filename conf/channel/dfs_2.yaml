_target_: mlg.RadarChannel.preset
waveform: dfs_2  # it also takes the keys of channel=radar
