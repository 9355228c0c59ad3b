"""Formulas in a case: text that is parsed into arithmetic, and never run as Python."""
