_target_: mlg.RadarChannel.preset
waveform: dfs_5  # it also takes the keys of channel=radar
