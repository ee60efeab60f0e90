"""The stages of the default fit, which `_driver` runs."""
