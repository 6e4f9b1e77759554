"""Tables and field books, turned into points and observations."""
