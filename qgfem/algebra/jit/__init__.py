"""The C compiler, the cache of what it builds, and calls into that."""
