"""Gearbox dynamometer tests, from the wires to a calibrated friction law and a report."""
