"""One level up: the sources that people have in common."""
