"""The cases of ./run bench."""
