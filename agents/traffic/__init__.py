"""Driving on a floor: following a route, and settling with other robots who goes first."""
