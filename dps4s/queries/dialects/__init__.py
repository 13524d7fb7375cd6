"""Each engine's guards and spellings, for the compiler and for the engines."""
