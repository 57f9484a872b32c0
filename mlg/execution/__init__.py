"""How work runs: on threads, in worker processes, on devices, and across interruptions."""
