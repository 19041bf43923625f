"""``python -m mne_gmpf``: the same as the mne-gmpf command."""

from ._cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
