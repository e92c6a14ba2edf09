"""The formats that recordings and pictures are written in."""
