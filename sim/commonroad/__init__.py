"""CommonRoad scenarios and solutions. Reading a scenario needs the extra ``commonroad``."""
