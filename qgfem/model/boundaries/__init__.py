"""The conditions on the walls."""
