"""The market-data feeds: DoM 1.3.d and ToM 1.1.c, in MACH 1.2.e framing over UDP."""
