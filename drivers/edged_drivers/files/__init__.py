"""Files as people have them: recordings and tables, and the register maps and sensor lists that configs come from."""
