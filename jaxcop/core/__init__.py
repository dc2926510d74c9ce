"""Problems, the solver protocol and the driver that runs one on the other."""
