"""Figures, HTML reports and GIFs, drawn from recordings and sweeps."""
