"""`run` and `lower`: whole runs of many seeds as compiled programs."""
