_target_: mlg.cancellers.blanking.BlankingCanceller
label: Blanking
