"""Physical constants. scipy has them too, and takes long to import."""

ELECTRON_COULOMBS = 1.602176634e-19
BOLTZMANN_J_PER_K = 1.380649e-23
