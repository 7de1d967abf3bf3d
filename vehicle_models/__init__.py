"""What a vehicle is, and the vehicles that ship with zonoplan."""

from vehicle_models.bodies import Body
from vehicle_models.vehicle import SHIPPED, Limit, Vehicle

__all__ = ["SHIPPED", "Body", "Limit", "Vehicle"]
