"""`fit`: surfaces on grids and graphs."""
