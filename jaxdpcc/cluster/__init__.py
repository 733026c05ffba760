"""The ranks of an MPI job: their launch, devices, messages, agreement and watchdog."""
