"""Signals: device protocols, drivers, acquisition and steady-state detection."""
