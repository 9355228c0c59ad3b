"""What is built on runs or on the graph of definitions."""
