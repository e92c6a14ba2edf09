"""Routes on a floor: where a robot fits, how far places are, and which way leads there."""
