"""The public functions that take either a file or an object."""
