"""The live page of a running campaign."""
