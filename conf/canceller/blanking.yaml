_target_: mlg.cancellers.blanking.BlankingCanceller
