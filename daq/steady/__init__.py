"""Deciding when a gearbox is thermally steady."""
