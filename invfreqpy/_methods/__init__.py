"""The fitting algorithms, one to a file. Each sees a problem, and neither prints nor warns."""
