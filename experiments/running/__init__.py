"""Running a job: its folder, records, terminal and TensorBoard output, and sweeps of jobs."""
