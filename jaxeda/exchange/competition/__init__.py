"""Reading the CEC competitions' files."""
