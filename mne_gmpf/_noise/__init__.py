"""The noise in space and time: estimate it, and whiten by it."""
