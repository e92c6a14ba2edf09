"""The solvers of the game: pure functions from numbers to an equilibrium or a tour."""
