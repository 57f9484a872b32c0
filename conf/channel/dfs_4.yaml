_target_: mlg.RadarChannel.preset
waveform: dfs_4  # it also takes the keys of channel=radar
