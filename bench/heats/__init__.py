"""The parts of ./run bench."""
