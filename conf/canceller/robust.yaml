_target_: mlg.nr.receiver.steps.robust  # the template, and then the masks
label: Robust
