"""Wire formats: bytes to messages and back. Imports nothing from the emulator."""
