_target_: canceller.SoftBlanker
label: Soft blanker
