"""Taking a case through its steps, into a folder."""
