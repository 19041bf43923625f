"""From MNE's objects to the arrays of the head model."""
