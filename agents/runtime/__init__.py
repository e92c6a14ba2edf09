"""The asyncio side of an agent: its connection, and its calls to the user's body."""
