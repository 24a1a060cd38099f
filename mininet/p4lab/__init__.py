"""The parts of the Mininet launcher."""
