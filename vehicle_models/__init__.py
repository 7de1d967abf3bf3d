"""What a vehicle is, and the vehicles that ship with zonoplan."""

from vehicle_models.vehicle import SHIPPED, Body, Limit, Vehicle

__all__ = ["SHIPPED", "Body", "Limit", "Vehicle"]
