"""Where the unknowns are stored, and how ranks exchange them."""
