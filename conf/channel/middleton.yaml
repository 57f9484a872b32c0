_target_: mlg.MiddletonChannel
a: 0.1  # the mean number of overlapping emissions
