"""The figures. Only this needs Matplotlib."""
