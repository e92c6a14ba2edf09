"""What a robot knows of the fleet: its members, its peers' places, its rounds and its floor."""
