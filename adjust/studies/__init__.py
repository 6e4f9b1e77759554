"""Questions about networks other than their adjustment: plans, coverage and movement."""
