"""Checks of arguments, the channels, and the data to fit."""
