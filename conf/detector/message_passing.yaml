_target_: mlg.MessagePassingDetector
label: Message passing
rounds: 10
