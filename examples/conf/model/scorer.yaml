_target_: network.Scorer
width: 32
