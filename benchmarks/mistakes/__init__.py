"""A seeded study: one field mistake is planted in each simulated job, and must be found."""
