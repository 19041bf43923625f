"""What a result holds, its files and its tables."""
