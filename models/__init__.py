"""Physics as plain numpy functions, in SI units."""
