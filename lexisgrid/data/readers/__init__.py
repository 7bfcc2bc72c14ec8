"""The parts of `read_table`, and the readers of publishers' own layouts."""
