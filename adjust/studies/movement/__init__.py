"""Movement between two epochs of one network."""
