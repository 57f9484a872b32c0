"""Files on disk: safe writing, array containers and IQ recordings."""
