"""Files as bytes: reading their text, and writing them whole, with checksums and manifests."""
