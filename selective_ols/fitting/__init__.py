"""Join a design to the engine: options, one search, its error model, and its tests."""
