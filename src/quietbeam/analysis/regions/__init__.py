"""One time course for each region, with little of the others in it."""
