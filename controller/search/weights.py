"""The weights of the search's cost, in one table.

Quantities are multiples of the vehicle's `Units`: length L, time T, speed V and acceleration A. For a
passenger car these are about 1 m, 1 s, 1 m/s and 1 m/s². The values are tuned choices. They decide which
plan the search prefers, and have no part in the proof of its safety.
"""

# The running cost, per T. Comfort:
ACCELERATION = 0.3  # per A² along the path; more gives gentler changes of speed, and later arrivals
CORNERING = 0.15  # per A² across the path; more gives slower bends and longer lane changes
JERK = 0.12  # per (A/T)² between two links; more gives smoother plans that react later
DISCOMFORT = 3.0  # per A² beyond the comfort limits; the smoother then does most of the rest
HURRYING = 15.0  # per A beyond the limit on speeding up, which the reward for progress would outweigh
CREEPING = 0.8  # for moving at under 1 V, or for any move at rest but the one that stays; favours clean stops

# Keeping to the lane:
OFFSET = 0.9  # per L² from the lane's centre, and linear far from it, so that a lane change stays affordable
OFFSET_RATE = 0.3  # per V² across the lane; damps weaving
WRONG_WAY = 8.0  # for driving against the lane's direction; less makes overtaking more attractive

# Progress:
LAG = 0.45  # per V below the cruising speed; trades travel time against all of the above
LAG_FACTOR_AT_START = 1.8  # multiplies `LAG` at the root, so that progress is not put off
LAG_FACTOR_DECLINE = 1.4  # by how much that factor has fallen at the horizon
SPEEDING = 1.0  # per V² above the cruising speed
FAST_FOR_BEND = 3.0  # per V² above the speed that the bends ahead allow
ROLLING_ON = 0.6  # with nothing left to do, per A² by which the vehicle does not stop gently

# Keeping clear; more gives wider berths and longer gaps, at the price of progress:
PASSING_CLOSE = 1.0  # for a link that has less than the preferred clearance
PASSING_VERY_CLOSE = 4.0  # and for one that has less than a third of it
CLOSING_IN = 0.3  # for an obstacle ahead within a gentle braking distance
CLOSING_IN_BRAKING = 0.25  # and per A² of the deceleration that stops short of it
CLOSING_IN_MAX = 4.0  # caps the sum of these two, so that dense traffic does not outweigh all else

# The rules of the road:
ABOVE_LIMIT = 3.0  # per V above a speed limit, unless the vehicle is slowing down
ON_SOLID_LINE = 25.0  # for a body that is over one, or that leaves its lane in a junction
LATE_FOR_LINE = 6.0  # in the terminal cost, per A² of the braking for a closed line that is beyond gentle

# Charged once:
OVER_SOLID_LINE = 120.0  # for a change across one, off the route; more than following a slow car for long
AT_CLOSED_LINE = 40.0  # for each link that moves within the room that is kept before it
RUNNING_RED = 2500.0  # for crossing it; more than missing the goal, and less than running into a dead end
MOVING_OFF = 2.5  # for each start from rest; favours waiting over inching forward

# The terminal cost, which ranks the nodes of a layer by what they will have to correct:
END_OFFSET = 0.5  # per L² of the offset that is expected 1 T later, and linear far from the centre
END_HEADING = 20.0  # per unit of 1 - cos(angle to the lane)

# The estimate of the cost to a goal:
GOAL_OFFSET = 3.0  # per L² of offset, divided by the time left; lines up with the goal as it comes near
GOAL_HEADING = 60.0  # per rad by which the present rate of turn would miss the goal's heading
DETOUR = 0.5  # per L of `WAYPOINT["detour"]`; more makes the route's lane changes happen sooner
DETOUR_URGENCY = 4.0  # T; the detour counts 1 + DETOUR_URGENCY / (time left + 1 T) times
TIME_TO_GOAL = 0.5  # per T until the arrival; favours the early end of a goal's time window
OVERSHOOT = 50.0  # per L by which the goal lies behind; large, since the search never reverses
GOAL_NOT_MET = 30.0  # until a goal is met; it then falls to zero as the goal margin grows
GOAL_MISSED = 1000.0  # where no goal can be met any more; meant to exceed every other estimate

# In a focused search:
FOCUS = 25.0  # per L² from the warm start; more repeats that plan more closely, and finds less that is new
