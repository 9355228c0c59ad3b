"""Linear solves. `choice` gives each equation its method."""
