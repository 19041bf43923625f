"""The particle filter and its smoother. Sees whitened arrays; never imports MNE."""
