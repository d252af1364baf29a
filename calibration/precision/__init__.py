"""Backlash, stiffness, transmission error and starting torque, from a recording."""
