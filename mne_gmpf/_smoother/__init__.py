"""Backwards: the whole window, paths, activity and joined tracks."""
