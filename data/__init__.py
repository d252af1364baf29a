"""Files in and out: settings with their units, journals, runs, logs and papers' tables."""
