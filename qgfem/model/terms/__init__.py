"""The terms of the equations, built-in or a user's: the layers that they are given, and their checks."""
