"""The posterior of unknown inputs, given observations of the output."""
