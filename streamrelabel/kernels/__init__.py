"""How hot loops are compiled, and the compiled routines that several folders share."""
