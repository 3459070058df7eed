"""`minimize` and `polish`: one answer for a function of the user's."""
