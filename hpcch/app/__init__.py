"""The commands, which wire the layers together."""
