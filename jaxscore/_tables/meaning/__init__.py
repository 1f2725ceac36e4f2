"""Making sure that each row is a sample, and each column a part, counted once and in one unit."""
