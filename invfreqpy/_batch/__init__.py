"""`fit_many`, and the workers that it runs on."""
