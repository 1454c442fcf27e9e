"""Small blocking clients, for tests of your own."""
