"""The mne-gmpf command."""
