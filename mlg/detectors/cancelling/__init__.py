"""The symbol link's detectors that cancel interference: one loop around any canceller."""
