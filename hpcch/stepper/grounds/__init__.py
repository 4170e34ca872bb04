"""Each substrate as a solver holds it: its fields, its terms, and what it does to the mobility."""
