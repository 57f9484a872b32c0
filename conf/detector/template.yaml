_target_: mlg.CancellingDetector
label: Template
canceller: template  # a file under canceller/
rounds: 3
