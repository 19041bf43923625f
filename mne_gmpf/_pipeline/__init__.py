"""The data's way through the parts: a recording, single trials, live samples."""
