"""A bench: rig and plan files, sequencing, interlocks, the simulated rig and emulators."""
