"""Figures of a result. Imported only when one is drawn."""
