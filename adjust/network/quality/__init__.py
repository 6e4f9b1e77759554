"""Tests of a solution, and what is done about the readings that fail them."""
