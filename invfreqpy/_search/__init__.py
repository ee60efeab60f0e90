"""The default fit: its driver, and the stages that it runs."""
