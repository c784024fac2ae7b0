"""The model file format. Private: `glamkit.io` has the public names."""
