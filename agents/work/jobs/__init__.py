"""Jobs: offering them to the game, claiming one, doing it, and keeping the results."""
