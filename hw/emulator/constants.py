"""Physical constants. scipy has them too, and takes long to import."""

ELECTRON_COULOMBS = 1.602176634e-19
BOLTZMANN_J_PER_K = 1.380649e-23
PLANCK_J_S = 6.62607015e-34
LIGHT_M_PER_S = 299_792_458
