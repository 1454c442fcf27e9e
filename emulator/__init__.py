"""An event-driven emulator of the MIAX Pearl exchange."""
