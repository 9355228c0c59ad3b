"""From a case to the problem that the model solves: its mesh, its numbers and its given fields."""
