"""Running a plan safely on a bench, whether real, emulated or simulated."""
