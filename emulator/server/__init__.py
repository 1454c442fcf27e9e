"""The live server: sockets and a clock around a repeatable machine."""
