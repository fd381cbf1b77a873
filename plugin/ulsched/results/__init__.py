"""A run's stored form; explain, check, and the reports of campaigns and trials."""
