"""Records, tables of counts, files and simulation."""
