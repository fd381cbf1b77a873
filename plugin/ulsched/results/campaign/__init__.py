"""A campaign's stored form, and statistics over its runs."""
